<settings>
  <text-style fieldName="{column}"
              isExpression="1" fontSize="10.5" fontSizeUnit="Point" fontWeight="75"
              textColor="30,30,30" textOpacity="1" multilineHeight="1">
    <text-buffer bufferDraw="1" bufferSize="0.8" bufferSizeUnits="MM"
                 bufferColor="255,255,255" bufferOpacity="0.9" bufferJoinStyle="128"/>
  </text-style>
  <text-format/>
  <placement placement="6" predefinedPositionOrder="TL,TR,T,L,R,BL,BR"
             dist="4.6" distUnits="MM" offsetType="0" priority="10"
             geometryGeneratorEnabled="1" geometryGeneratorType="PointGeometry"
             geometryGenerator="{place}"/>
  <rendering drawLabels="1" obstacle="0"/>
</settings>
