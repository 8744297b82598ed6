    <layer-tree-layer id="trackbox_{layer}" name="{title}" checked="{checked}" expanded="{is_expanded}"
                      providerKey="{provider}" source="{source}"/>
