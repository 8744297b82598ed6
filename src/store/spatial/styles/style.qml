<!DOCTYPE qgis>
<qgis version="3.22.0" styleCategories="LayerConfiguration|Symbology|Labeling|Rendering|Temporal" {attributes}>
{elements}
</qgis>
