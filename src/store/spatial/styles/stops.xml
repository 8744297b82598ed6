<renderer-v2 type="singleSymbol">
  <symbols>
    <symbol type="marker" name="0">
      <layer class="SimpleMarker">
        <Option type="Map">
          <Option name="name" type="QString" value="circle"/>
          <Option name="color" type="QString" value="245,140,30,215"/>
          <Option name="size" type="QString" value="4"/>
          <Option name="outline_color" type="QString" value="255,255,255"/>
          <Option name="outline_width" type="QString" value="0.5"/>
        </Option>
        <data_defined_properties>
          <Option type="Map">
            <Option name="type" type="QString" value="collection"/>
            <Option name="properties" type="Map">
              <Option name="size" type="Map">
                <Option name="active" type="bool" value="true"/>
                <Option name="type" type="int" value="3"/>
                <Option name="expression" type="QString" value="scale_linear(sqrt(duration_s / 60), 2, 22, 3.5, 12)"/>
              </Option>
            </Option>
          </Option>
        </data_defined_properties>
      </layer>
    </symbol>
  </symbols>
</renderer-v2>
<labeling type="simple">
  <settings>
    <text-style fieldName="if(duration_s &lt; 5400, round(duration_s / 60) || ' min', round(duration_s / 3600, 1) || ' h')"
                isExpression="1" fontSize="8.5" fontSizeUnit="Point" fontWeight="50"
                textColor="170,85,0" textOpacity="1" multilineHeight="1">
      <text-buffer bufferDraw="1" bufferSize="0.8" bufferSizeUnits="MM"
                   bufferColor="255,255,255" bufferOpacity="0.9" bufferJoinStyle="128"/>
    </text-style>
    <text-format/>
    <placement placement="6" predefinedPositionOrder="B,BR,BL,R,L"
               dist="0.6" distUnits="MM" offsetType="1" priority="4"/>
    <rendering drawLabels="1" obstacle="0" scaleVisibility="1" scaleMin="0" scaleMax="150000"/>
  </settings>
</labeling>
