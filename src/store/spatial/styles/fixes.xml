<renderer-v2 type="RuleRenderer">
  <rules key="all">
    <rule key="0" symbol="0" label="Jump" filter="jump = 1"/>
    <rule key="7" symbol="7" label="Standing" checkstate="0" filter="jump = 0 AND speed_mps &lt; 0.5"/>
    <rule key="1" symbol="1" label="Under 5 km/h" filter="jump = 0 AND speed_mps >= 0.5 AND speed_mps * 3.6 &lt; 5"/>
    <rule key="2" symbol="2" label="5 to 30 km/h" filter="jump = 0 AND speed_mps * 3.6 >= 5 AND speed_mps * 3.6 &lt; 30"/>
    <rule key="3" symbol="3" label="30 to 60 km/h" filter="jump = 0 AND speed_mps * 3.6 >= 30 AND speed_mps * 3.6 &lt; 60"/>
    <rule key="4" symbol="4" label="60 to 100 km/h" filter="jump = 0 AND speed_mps * 3.6 >= 60 AND speed_mps * 3.6 &lt; 100"/>
    <rule key="5" symbol="5" label="100 km/h and over" filter="jump = 0 AND speed_mps * 3.6 >= 100"/>
    <rule key="6" symbol="6" label="Speed unknown (one in ten)" filter="jump = 0 AND speed_mps IS NULL AND {id} % 10 = 0"/>
  </rules>
  <symbols>
    <symbol type="marker" name="0">
      <layer class="SimpleMarker">
        <Option type="Map">
          <Option name="name" type="QString" value="cross2"/>
          <Option name="color" type="QString" value="130,130,130"/>
          <Option name="size" type="QString" value="1.8"/>
          <Option name="outline_color" type="QString" value="130,130,130"/>
          <Option name="outline_width" type="QString" value="0.3"/>
        </Option>
      </layer>
    </symbol>
    <symbol type="marker" name="1">
      <layer class="SimpleMarker">
        <Option type="Map">
          <Option name="name" type="QString" value="circle"/>
          <Option name="color" type="QString" value="68,57,131"/>
          <Option name="size" type="QString" value="1.5"/>
          <Option name="outline_style" type="QString" value="no"/>
        </Option>
      </layer>
    </symbol>
    <symbol type="marker" name="2">
      <layer class="SimpleMarker">
        <Option type="Map">
          <Option name="name" type="QString" value="circle"/>
          <Option name="color" type="QString" value="42,150,142"/>
          <Option name="size" type="QString" value="1.5"/>
          <Option name="outline_style" type="QString" value="no"/>
        </Option>
      </layer>
    </symbol>
    <symbol type="marker" name="3">
      <layer class="SimpleMarker">
        <Option type="Map">
          <Option name="name" type="QString" value="circle"/>
          <Option name="color" type="QString" value="134,201,73"/>
          <Option name="size" type="QString" value="1.5"/>
          <Option name="outline_style" type="QString" value="no"/>
        </Option>
      </layer>
    </symbol>
    <symbol type="marker" name="4">
      <layer class="SimpleMarker">
        <Option type="Map">
          <Option name="name" type="QString" value="circle"/>
          <Option name="color" type="QString" value="250,180,40"/>
          <Option name="size" type="QString" value="1.5"/>
          <Option name="outline_style" type="QString" value="no"/>
        </Option>
      </layer>
    </symbol>
    <symbol type="marker" name="5">
      <layer class="SimpleMarker">
        <Option type="Map">
          <Option name="name" type="QString" value="circle"/>
          <Option name="color" type="QString" value="215,48,39"/>
          <Option name="size" type="QString" value="1.5"/>
          <Option name="outline_style" type="QString" value="no"/>
        </Option>
      </layer>
    </symbol>
    <symbol type="marker" name="6">
      <layer class="SimpleMarker">
        <Option type="Map">
          <Option name="name" type="QString" value="circle"/>
          <Option name="color" type="QString" value="150,150,150"/>
          <Option name="size" type="QString" value="1.5"/>
          <Option name="outline_style" type="QString" value="no"/>
        </Option>
      </layer>
    </symbol>
    <symbol type="marker" name="7">
      <layer class="SimpleMarker">
        <Option type="Map">
          <Option name="name" type="QString" value="circle"/>
          <Option name="color" type="QString" value="40,40,40"/>
          <Option name="size" type="QString" value="1.0"/>
          <Option name="outline_style" type="QString" value="no"/>
        </Option>
      </layer>
    </symbol>
  </symbols>
</renderer-v2>
