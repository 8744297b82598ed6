// Groups the vehicles whose markers would cover each other on the screen.

/** @import {Camera, Point} from "./camera.js" */
/** @import {Marker} from "./overlay.js" */

/** Markers that are closer than this to the centre of a cluster join it. */
const CLUSTER_RADIUS_PX = 46;
/** Two vehicles alone are drawn apart until their discs overlap. */
const PAIR_RADIUS_PX = 26;
/** Up to this many vehicles on the screen are never crowded, and use `PAIR_RADIUS_PX`. */
const MAX_UNCROWDED = 12;
/** How far off the screen a marker still counts, since its edge or its name may show. */
const OVERHANG_PX = 60;

/** @typedef {{pixel: Point, markers: Marker[]}} Cluster One or more markers, and their centre. */

/** @type {(one: Point, other: Point) => number} */
export const pixelsBetween = (one, other) => Math.hypot(one.x - other.x, one.y - other.y);

/**
 * The clusters on the screen. No two of them overlap.
 * @param {Camera} camera
 * @param {Marker[]} markers
 * @returns {Cluster[]}
 */
export function clustersOf(camera, markers) {
  const singles = markers.map((marker) => {
    return { pixel: camera.toScreen(marker.place), markers: [marker] };
  });
  /** @param {Cluster} cluster */
  const isVisible = ({ pixel }) => camera.isOnScreen(pixel, OVERHANG_PX);
  const isCrowded = singles.filter(isVisible).length > MAX_UNCROWDED;
  const radiusPx = isCrowded ? CLUSTER_RADIUS_PX : PAIR_RADIUS_PX;
  /** @type {Cluster[]} */
  const clusters = [];
  // Markers off the screen take part too, so that dragging the map does not regroup the others.
  for (let cluster of singles) {
    // Merging moves the centre, perhaps close to yet another cluster.
    for (;;) {
      const index = clusters.findIndex(
        ({ pixel }) => pixelsBetween(pixel, cluster.pixel) < radiusPx,
      );
      const [near] = index < 0 ? [] : clusters.splice(index, 1);
      if (!near) break;
      cluster = merged(near, cluster);
    }
    clusters.push(cluster);
  }
  return clusters.filter(isVisible);
}

/** @type {(one: Cluster, other: Cluster) => Cluster} */
function merged(one, other) {
  const markers = [...one.markers, ...other.markers];
  const share = other.markers.length / markers.length;
  const x = one.pixel.x + (other.pixel.x - one.pixel.x) * share;
  const y = one.pixel.y + (other.pixel.y - one.pixel.y) * share;
  return { pixel: { x, y }, markers };
}
