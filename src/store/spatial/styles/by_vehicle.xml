<renderer-v2 type="categorizedSymbol" attr="{column}">
  <categories>
{categories}  </categories>
  <symbols>
{symbols}  </symbols>
</renderer-v2>
