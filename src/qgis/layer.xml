    <maplayer type="vector" geometry="{geometry}"
              autoRefreshEnabled="{is_live}" autoRefreshMode="{refresh_mode}" autoRefreshTime="{refresh_ms}"
              {attributes}>
      <id>trackbox_{id}</id>
      <layername>{title}</layername>
      <datasource>{source}</datasource>
      <provider encoding="UTF-8">{provider}</provider>
      <srs>
        <spatialrefsys>
          <authid>EPSG:4326</authid>
          <srsid>3452</srsid>
          <srid>4326</srid>
          <proj4>+proj=longlat +datum=WGS84 +no_defs</proj4>
        </spatialrefsys>
      </srs>
{elements}
    </maplayer>
