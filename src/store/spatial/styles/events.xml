<renderer-v2 type="RuleRenderer">
  <rules key="all">
    <rule key="0" symbol="0" label="Speeding" filter="kind = 'speeding'"/>
    <rule key="1" symbol="1" label="Signal gap" filter="kind = 'signal_gap'"/>
    <rule key="2" symbol="2" label="Zone entry" filter="kind = 'zone_entry'"/>
    <rule key="3" symbol="3" label="Zone exit" filter="kind = 'zone_exit'"/>
  </rules>
  <symbols>
    <symbol type="marker" name="0">
      <layer class="SimpleMarker">
        <Option type="Map">
          <Option name="name" type="QString" value="triangle"/>
          <Option name="color" type="QString" value="215,48,39"/>
          <Option name="size" type="QString" value="4.4"/>
          <Option name="outline_color" type="QString" value="255,255,255"/>
          <Option name="outline_width" type="QString" value="0.3"/>
        </Option>
      </layer>
    </symbol>
    <symbol type="marker" name="1">
      <layer class="SimpleMarker">
        <Option type="Map">
          <Option name="name" type="QString" value="square"/>
          <Option name="color" type="QString" value="110,110,110"/>
          <Option name="size" type="QString" value="2.8"/>
          <Option name="outline_color" type="QString" value="255,255,255"/>
          <Option name="outline_width" type="QString" value="0.3"/>
        </Option>
      </layer>
    </symbol>
    <symbol type="marker" name="2">
      <layer class="SimpleMarker">
        <Option type="Map">
          <Option name="name" type="QString" value="circle"/>
          <Option name="color" type="QString" value="140,100,200"/>
          <Option name="size" type="QString" value="2.2"/>
          <Option name="outline_color" type="QString" value="255,255,255"/>
          <Option name="outline_width" type="QString" value="0.3"/>
        </Option>
      </layer>
    </symbol>
    <symbol type="marker" name="3">
      <layer class="SimpleMarker">
        <Option type="Map">
          <Option name="name" type="QString" value="circle"/>
          <Option name="color" type="QString" value="255,255,255"/>
          <Option name="size" type="QString" value="2.0"/>
          <Option name="outline_color" type="QString" value="140,100,200"/>
          <Option name="outline_width" type="QString" value="0.4"/>
        </Option>
      </layer>
    </symbol>
  </symbols>
</renderer-v2>
