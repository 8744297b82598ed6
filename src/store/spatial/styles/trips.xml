<symbol type="line" name="{number}">
  <layer class="SimpleLine">
    <Option type="Map">
      <Option name="line_color" type="QString" value="255,255,255"/>
      <Option name="line_width" type="QString" value="1.3"/>
      <Option name="capstyle" type="QString" value="round"/>
      <Option name="joinstyle" type="QString" value="round"/>
    </Option>
  </layer>
  <layer class="SimpleLine">
    <Option type="Map">
      <Option name="line_color" type="QString" value="{colour}"/>
      <Option name="line_width" type="QString" value="0.7"/>
      <Option name="capstyle" type="QString" value="round"/>
      <Option name="joinstyle" type="QString" value="round"/>
    </Option>
  </layer>
  <layer class="MarkerLine">
    <Option type="Map">
      <Option name="placement" type="QString" value="interval"/>
      <Option name="interval" type="QString" value="36"/>
      <Option name="offset_along_line" type="QString" value="9"/>
      <Option name="rotate" type="QString" value="1"/>
    </Option>
    <symbol type="marker" name="@{number}@2">
      <layer class="SimpleMarker">
        <Option type="Map">
          <Option name="name" type="QString" value="arrowhead"/>
          <Option name="color" type="QString" value="{colour}"/>
          <Option name="size" type="QString" value="2.6"/>
          <Option name="outline_color" type="QString" value="{colour}"/>
          <Option name="outline_width" type="QString" value="0.45"/>
        </Option>
      </layer>
    </symbol>
  </layer>
  <layer class="GeometryGenerator">
    <Option type="Map">
      <Option name="SymbolType" type="QString" value="Line"/>
      <Option name="geometryModifier" type="QString" value="{heading}"/>
    </Option>
    <symbol type="line" name="@{number}@3">
      <layer class="MarkerLine">
        <Option type="Map">
          <Option name="placement" type="QString" value="firstvertex"/>
          <Option name="rotate" type="QString" value="1"/>
        </Option>
        <symbol type="marker" name="@@{number}@3@0">
          <layer class="SimpleMarker">
            <Option type="Map">
              <Option name="name" type="QString" value="circle"/>
              <Option name="color" type="QString" value="{colour}"/>
              <Option name="size" type="QString" value="7"/>
              <Option name="outline_color" type="QString" value="255,255,255"/>
              <Option name="outline_width" type="QString" value="0.6"/>
            </Option>
          </layer>
          <layer class="SimpleMarker">
            <Option type="Map">
              <Option name="name" type="QString" value="arrow"/>
              <Option name="color" type="QString" value="255,255,255"/>
              <Option name="size" type="QString" value="4.2"/>
              <Option name="angle" type="QString" value="90"/>
              <Option name="outline_style" type="QString" value="no"/>
            </Option>
          </layer>
        </symbol>
      </layer>
    </symbol>
  </layer>
</symbol>
<labeling type="rule-based">
  <rules key="all">
    <rule key="0" description="Vehicle, under the time slider"
          filter="@map_end_time >= start_time AND @map_end_time &lt; end_time">
{name_label}
    </rule>
  </rules>
</labeling>
