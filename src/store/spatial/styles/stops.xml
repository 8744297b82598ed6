<symbol type="marker" name="{number}">
  <layer class="SimpleMarker">
    <Option type="Map">
      <Option name="name" type="QString" value="circle"/>
      <Option name="color" type="QString" value="255,255,255,230"/>
      <Option name="size" type="QString" value="3"/>
      <Option name="outline_color" type="QString" value="{colour}"/>
      <Option name="outline_width" type="QString" value="0.6"/>
    </Option>
    <data_defined_properties>
      <Option type="Map">
        <Option name="type" type="QString" value="collection"/>
        <Option name="properties" type="Map">
          <Option name="size" type="Map">
            <Option name="active" type="bool" value="true"/>
            <Option name="type" type="int" value="3"/>
            <Option name="expression" type="QString" value="scale_linear(sqrt(duration_s / 60), 2, 22, 2.2, 5.5)"/>
          </Option>
        </Option>
      </Option>
    </data_defined_properties>
  </layer>
  <layer class="GeometryGenerator">
    <Option type="Map">
      <Option name="SymbolType" type="QString" value="Marker"/>
      <Option name="geometryModifier" type="QString" value="if(@map_end_time >= start_time AND @map_end_time &lt; end_time, $geometry, NULL)"/>
    </Option>
    <symbol type="marker" name="@{number}@1">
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
          <Option name="name" type="QString" value="square"/>
          <Option name="color" type="QString" value="255,255,255"/>
          <Option name="size" type="QString" value="2.6"/>
          <Option name="outline_style" type="QString" value="no"/>
        </Option>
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
    <rule key="1" description="Duration">
      <settings>
        <text-style fieldName="if(duration_s &lt; 5400, round(duration_s / 60) || ' min', round(duration_s / 3600, 1) || ' h')"
                    isExpression="1" fontSize="8.5" fontSizeUnit="Point" fontWeight="50"
                    textColor="70,70,70" textOpacity="1" multilineHeight="1">
          <text-buffer bufferDraw="1" bufferSize="0.8" bufferSizeUnits="MM"
                       bufferColor="255,255,255" bufferOpacity="0.9" bufferJoinStyle="128"/>
        </text-style>
        <text-format/>
        <placement placement="1" quadOffset="7" yOffset="3" offsetUnits="MM" priority="2"/>
        <rendering drawLabels="1" obstacle="0" scaleVisibility="1" scaleMin="0" scaleMax="60000"/>
        <dd_properties>
          <Option type="Map">
            <Option name="type" type="QString" value="collection"/>
            <Option name="properties" type="Map">
              <Option name="Priority" type="Map">
                <Option name="active" type="bool" value="true"/>
                <Option name="type" type="int" value="3"/>
                <Option name="expression" type="QString" value="scale_linear(duration_s, 0, 36000, 1, 4)"/>
              </Option>
            </Option>
          </Option>
        </dd_properties>
      </settings>
    </rule>
  </rules>
</labeling>
