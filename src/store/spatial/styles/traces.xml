<symbol type="line" name="{number}">
  <layer class="SimpleLine">
    <Option type="Map">
      <Option name="line_color" type="QString" value="{colour}"/>
      <Option name="line_width" type="QString" value="0.5"/>
      <Option name="line_style" type="QString" value="dash"/>
      <Option name="capstyle" type="QString" value="round"/>
      <Option name="joinstyle" type="QString" value="round"/>
    </Option>
  </layer>
</symbol>
