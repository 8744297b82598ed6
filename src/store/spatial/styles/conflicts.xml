<renderer-v2 type="singleSymbol">
  <symbols>
    <symbol type="marker" name="0">
      <layer class="SimpleMarker">
        <Option type="Map">
          <Option name="name" type="QString" value="cross2"/>
          <Option name="color" type="QString" value="215,48,39"/>
          <Option name="size" type="QString" value="2.4"/>
          <Option name="outline_color" type="QString" value="215,48,39"/>
          <Option name="outline_width" type="QString" value="0.5"/>
        </Option>
      </layer>
    </symbol>
  </symbols>
</renderer-v2>
