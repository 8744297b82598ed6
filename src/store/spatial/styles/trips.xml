<renderer-v2 type="singleSymbol">
  <symbols>
    <symbol type="line" name="0">
      <layer class="SimpleLine">
        <Option type="Map">
          <Option name="line_color" type="QString" value="255,255,255"/>
          <Option name="line_width" type="QString" value="2.0"/>
          <Option name="capstyle" type="QString" value="round"/>
          <Option name="joinstyle" type="QString" value="round"/>
        </Option>
      </layer>
      <layer class="SimpleLine">
        <Option type="Map">
          <Option name="line_color" type="QString" value="31,111,208"/>
          <Option name="line_width" type="QString" value="1.3"/>
          <Option name="capstyle" type="QString" value="round"/>
          <Option name="joinstyle" type="QString" value="round"/>
        </Option>
      </layer>
      <layer class="MarkerLine">
        <Option type="Map">
          <Option name="placement" type="QString" value="interval"/>
          <Option name="interval" type="QString" value="18"/>
          <Option name="offset_along_line" type="QString" value="9"/>
          <Option name="rotate" type="QString" value="1"/>
        </Option>
        <symbol type="marker" name="@0@2">
          <layer class="SimpleMarker">
            <Option type="Map">
              <Option name="name" type="QString" value="arrowhead"/>
              <Option name="color" type="QString" value="20,70,140"/>
              <Option name="size" type="QString" value="3.2"/>
              <Option name="outline_color" type="QString" value="20,70,140"/>
              <Option name="outline_width" type="QString" value="0.6"/>
            </Option>
          </layer>
        </symbol>
      </layer>
    </symbol>
  </symbols>
</renderer-v2>
