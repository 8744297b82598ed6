<renderer-v2 type="singleSymbol">
  <symbols>
    <symbol type="fill" name="0">
      <layer class="SimpleFill">
        <Option type="Map">
          <Option name="color" type="QString" value="140,100,200,40"/>
          <Option name="outline_color" type="QString" value="140,100,200"/>
          <Option name="outline_width" type="QString" value="0.35"/>
          <Option name="outline_style" type="QString" value="dash"/>
        </Option>
      </layer>
    </symbol>
  </symbols>
</renderer-v2>
<labeling type="simple">
  <settings>
    <text-style fieldName="concat(name, ' (' || speed_limit_kmh || ' km/h)')"
                isExpression="1" fontSize="9" fontSizeUnit="Point" fontWeight="50"
                textColor="110,70,170" textOpacity="1" multilineHeight="1">
      <text-buffer bufferDraw="1" bufferSize="0.8" bufferSizeUnits="MM"
                   bufferColor="255,255,255" bufferOpacity="0.9" bufferJoinStyle="128"/>
    </text-style>
    <text-format/>
    <placement placement="1" quadOffset="1" yOffset="-1" offsetUnits="MM" priority="8"
               geometryGeneratorEnabled="1" geometryGeneratorType="PointGeometry"
               geometryGenerator="make_point(x(centroid($geometry)), y_max($geometry))"/>
    <rendering drawLabels="1" obstacle="0"/>
  </settings>
</labeling>
