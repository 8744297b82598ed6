<spatialrefsys>
  <authid>EPSG:3857</authid>
  <srsid>3857</srsid>
  <srid>3857</srid>
</spatialrefsys>
