<symbol type="marker" name="{number}">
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
      <Option name="outline_style" type="QString" value="no"/>
    </Option>
    <data_defined_properties>
      <Option type="Map">
        <Option name="type" type="QString" value="collection"/>
        <Option name="properties" type="Map">
          <Option name="angle" type="Map">
            <Option name="active" type="bool" value="true"/>
            <Option name="type" type="int" value="3"/>
            <Option name="expression" type="QString" value="coalesce(course_deg, 0)"/>
          </Option>
        </Option>
      </Option>
    </data_defined_properties>
  </layer>
</symbol>
<labeling type="simple">
  <settings>
    <text-style fieldName="name"
                isExpression="1" fontSize="10.5" fontSizeUnit="Point" fontWeight="75"
                textColor="30,30,30" textOpacity="1" multilineHeight="1">
      <text-buffer bufferDraw="1" bufferSize="0.8" bufferSizeUnits="MM"
                   bufferColor="255,255,255" bufferOpacity="0.9" bufferJoinStyle="128"/>
    </text-style>
    <text-format/>
    <placement placement="6" predefinedPositionOrder="TL,TR,T,L,R"
               dist="0.8" distUnits="MM" offsetType="1" priority="10"/>
    <rendering drawLabels="1" obstacle="0"/>
  </settings>
</labeling>
