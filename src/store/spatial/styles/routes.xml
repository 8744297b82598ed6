<renderer-v2 type="singleSymbol">
  <symbols>
    <symbol type="line" name="0">
      <layer class="SimpleLine">
        <Option type="Map">
          <Option name="line_color" type="QString" value="90,100,115"/>
          <Option name="line_width" type="QString" value="0.4"/>
          <Option name="capstyle" type="QString" value="round"/>
          <Option name="joinstyle" type="QString" value="round"/>
          <Option name="line_style" type="QString" value="dash"/>
        </Option>
      </layer>
    </symbol>
  </symbols>
</renderer-v2>
