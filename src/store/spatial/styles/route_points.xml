<renderer-v2 type="singleSymbol">
  <symbols>
    <symbol type="marker" name="0">
      <layer class="SimpleMarker">
        <Option type="Map">
          <Option name="name" type="QString" value="circle"/>
          <Option name="color" type="QString" value="90,100,115"/>
          <Option name="size" type="QString" value="1.6"/>
          <Option name="outline_color" type="QString" value="255,255,255"/>
          <Option name="outline_width" type="QString" value="0.3"/>
        </Option>
      </layer>
    </symbol>
  </symbols>
</renderer-v2>
