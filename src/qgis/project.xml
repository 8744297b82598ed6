<!DOCTYPE qgis>
<qgis version="3.22.0" projectname="trackbox">
  <title>trackbox</title>
  <projectCrs>{crs}</projectCrs>
  <layer-tree-group>
{tree}
    <layer-tree-layer id="openstreetmap" name="OpenStreetMap" checked="Qt::Checked" expanded="0"
                      providerKey="wms"/>
  </layer-tree-group>
  <mapcanvas name="theMapCanvas">
    <units>meters</units>
    <extent>
      <xmin>{xmin}</xmin>
      <ymin>{ymin}</ymin>
      <xmax>{xmax}</xmax>
      <ymax>{ymax}</ymax>
    </extent>
    <rotation>0</rotation>
    <destinationsrs>{crs}</destinationsrs>
  </mapcanvas>
  <projectlayers>
{layers}
    <maplayer type="raster">
      <id>openstreetmap</id>
      <layername>OpenStreetMap</layername>
      <datasource>type=xyz&amp;url=https://tile.openstreetmap.org/%7Bz%7D/%7Bx%7D/%7By%7D.png&amp;zmin=0&amp;zmax=19</datasource>
      <provider>wms</provider>
      <attribution href="https://www.openstreetmap.org/copyright">© OpenStreetMap contributors</attribution>
      <srs>{crs}</srs>
      <pipe>
        <rasterrenderer type="singlebandcolordata" band="1" opacity="0.8"/>
        <huesaturation saturation="-60"/>
      </pipe>
    </maplayer>
  </projectlayers>
  <properties>
    <Paths>
      <Absolute type="bool">false</Absolute>
    </Paths>
    <SpatialRefSys>
      <ProjectionsEnabled type="int">1</ProjectionsEnabled>
    </SpatialRefSys>
    <Measure>
      <Ellipsoid type="QString">EPSG:7030</Ellipsoid>
    </Measure>
  </properties>
  <ProjectViewSettings UseProjectScales="0">
    <DefaultViewExtent xmin="{xmin}" ymin="{ymin}" xmax="{xmax}" ymax="{ymax}">{crs}</DefaultViewExtent>
  </ProjectViewSettings>
  <ProjectTimeSettings timeStep="15" timeStepUnit="min" frameRate="2" cumulativeTemporalRange="0">
    <TemporalRange>
      <start>{start}</start>
      <end>{end}</end>
    </TemporalRange>
  </ProjectTimeSettings>
</qgis>
