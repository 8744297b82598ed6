<spatialrefsys>
  <authid>EPSG:3857</authid>
</spatialrefsys>
