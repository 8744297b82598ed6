<renderer-v2 type="singleSymbol">
  <symbols>
    <symbol type="line" name="0">
      <layer class="SimpleLine">
        <Option type="Map">
          <Option name="line_color" type="QString" value="0,160,170"/>
          <Option name="line_width" type="QString" value="0.5"/>
          <Option name="capstyle" type="QString" value="round"/>
          <Option name="joinstyle" type="QString" value="round"/>
        </Option>
      </layer>
    </symbol>
  </symbols>
</renderer-v2>
