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
          <Option name="name" type="Map">
            <Option name="active" type="bool" value="true"/>
            <Option name="type" type="int" value="3"/>
            <Option name="expression" type="QString" value="if(speed_mps &lt; 0.5, 'square', if(course_deg IS NULL, 'circle', 'arrow'))"/>
          </Option>
          <Option name="size" type="Map">
            <Option name="active" type="bool" value="true"/>
            <Option name="type" type="int" value="3"/>
            <Option name="expression" type="QString" value="if(speed_mps &lt; 0.5 OR course_deg IS NULL, 2.6, 4.2)"/>
          </Option>
          <Option name="angle" type="Map">
            <Option name="active" type="bool" value="true"/>
            <Option name="type" type="int" value="3"/>
            <Option name="expression" type="QString" value="if(speed_mps &lt; 0.5, 0, coalesce(course_deg, 0))"/>
          </Option>
        </Option>
      </Option>
    </data_defined_properties>
  </layer>
</symbol>
<labeling type="simple">
{name_label}
</labeling>
