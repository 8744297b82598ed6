    <layer-tree-layer id="trackbox_{layer}" name="{title}" checked="{checked}" expanded="0"
                      providerKey="spatialite" source="{source}"/>
