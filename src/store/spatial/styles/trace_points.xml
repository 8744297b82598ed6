<renderer-v2 type="singleSymbol">
  <symbols>
    <symbol type="marker" name="0">
      <layer class="SimpleMarker">
        <Option type="Map">
          <Option name="name" type="QString" value="circle"/>
          <Option name="color" type="QString" value="0,160,170"/>
          <Option name="size" type="QString" value="1.2"/>
          <Option name="outline_style" type="QString" value="no"/>
        </Option>
      </layer>
    </symbol>
  </symbols>
</renderer-v2>
