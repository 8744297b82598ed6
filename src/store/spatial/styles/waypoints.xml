<renderer-v2 type="singleSymbol">
  <symbols>
    <symbol type="marker" name="0">
      <layer class="SimpleMarker">
        <Option type="Map">
          <Option name="name" type="QString" value="diamond"/>
          <Option name="color" type="QString" value="45,55,72"/>
          <Option name="size" type="QString" value="2.6"/>
          <Option name="outline_color" type="QString" value="255,255,255"/>
          <Option name="outline_width" type="QString" value="0.3"/>
        </Option>
      </layer>
    </symbol>
  </symbols>
</renderer-v2>
<labeling type="simple">
  <settings>
    <text-style fieldName="name"
                isExpression="1" fontSize="10" fontSizeUnit="Point" fontWeight="63"
                textColor="45,55,72" textOpacity="1" multilineHeight="1">
      <text-buffer bufferDraw="1" bufferSize="0.8" bufferSizeUnits="MM"
                   bufferColor="255,255,255" bufferOpacity="0.9" bufferJoinStyle="128"/>
    </text-style>
    <text-format/>
    <placement placement="6" predefinedPositionOrder="T,TR,TL,R,L"
               dist="4" distUnits="MM" offsetType="1" priority="7"/>
    <rendering drawLabels="1" obstacle="0"/>
  </settings>
</labeling>
