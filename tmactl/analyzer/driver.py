"""A SCPI spectrum analyzer, driven by its profile: set up, sweep once, read the trace."""

import re
from collections.abc import Callable
from typing import NamedTuple, TypeVar

from tmactl.analyzer.replies import ReplyError, parse_number, parse_trace
from tmactl.analyzer.session import Session
from tmactl.errors import DeviceError, InputError
from tmactl.formats.config.analyzer import AnalyzerConfig
from tmactl.formats.measurement import Trace
from tmactl.formats.profile import Profile, load_profile, shipped_profiles
from tmactl.formats.units import format_hz

_MOST_ERRORS = 32
_LONGEST_SWEEP_S = 4000.0
_T = TypeVar("_T")


class Window(NamedTuple):
    """The frequencies and the resolution of one sweep."""

    start_hz: float
    stop_hz: float
    rbw_hz: float


class Analyzer:
    """An identified analyzer. A failed exchange is tried once more on a new connection."""

    def __init__(self, resource: str, settings: AnalyzerConfig) -> None:
        self.resource = resource
        self._settings = settings
        self._session: Session | None = None
        self._ready = False
        self._tuning: tuple[Window, Window, float] | None = None  # asked, taken, sweep time
        self._advice = ""
        if "::5024::" in resource:
            self._advice = "Port 5024 is usually telnet; SCPI sockets are on 5025 (Rigol: 5555)"
        named = load_profile(settings.profile) if settings.profile else None
        self.identity = ""
        self.sweeps = 0
        self._attempt(lambda session: None)
        try:
            self.profile = named or self._recognise()
            self._advice = self.profile.silence_advice
            if settings.attenuation_db > self.profile.max_attenuation_db:
                raise InputError(
                    f"analyzer.attenuation_db = {settings.attenuation_db:g}: must be at most "
                    f"{self.profile.max_attenuation_db:g} on the {self.profile.name}"
                )
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        if self._session:
            self._session.close()
        self._session, self._ready, self._tuning = None, False, None

    def tune(self, window: Window) -> Window:
        """Set the analyzer up for `window`, and return what it reads back."""
        return self._attempt(lambda session: self._tune(session, window))[0]

    def sweep(self, window: Window) -> Trace:
        """Trigger one sweep, wait for its end, and read it."""
        trace = self._attempt(lambda session: self._sweep(session, window))
        self.sweeps += 1
        return trace

    def _attempt(self, action: Callable[[Session], _T]) -> _T:
        for _ in range(2):
            try:
                return action(self._connect())
            except ReplyError as error:
                self.close()
                fault = error.args[0]
            except BaseException:
                self.close()
                raise
        advice = self._advice or "Check its address, cable and remote-control setting"
        raise DeviceError(f"the analyzer {self.resource} failed twice; last at {fault}. {advice}")

    def _connect(self) -> Session:
        if self._session is None:
            settings = self._settings
            self._session = Session(self.resource, settings.visa_library, settings.timeout_s)
            identity = self._session.identify()
            if self.identity not in ("", identity):
                raise ReplyError(f"*IDN?: {identity!r} is not {self.identity!r} as before")
            self.identity = identity
        return self._session

    def _recognise(self) -> Profile:
        profiles = shipped_profiles()
        for profile in profiles.values():
            if re.search(profile.identity, self.identity):
                return profile
        raise DeviceError(
            f"no profile matches the analyzer {self.resource}, {self.identity!r}. Set "
            f"analyzer.profile to one of {', '.join(profiles)}, or to a file of your own"
        )

    def _set_up(self, session: Session) -> None:
        profile, settings = self.profile, self._settings
        self._errors(session)
        for command in profile.setup:
            if "?" in command:
                session.query(command, extra_s=settings.timeout_s)
            else:
                session.write(command)
        for query, pattern in profile.expect.items():
            reply = session.query(query).strip().decode("latin-1")
            if not re.fullmatch(pattern, reply.strip("\"'")):
                raise self._refusal(f"answers {query} with {reply[:40]!r}, not {pattern}")
        # Attenuation goes first: on some analyzers it limits the reference level.
        exact = [
            (profile.headers.attenuation, settings.attenuation_db, "analyzer.attenuation_db"),
            (
                profile.headers.reference_level,
                settings.reference_level_dbm,
                "analyzer.reference_level_dbm",
            ),
        ]
        if profile.headers.points and profile.points:
            exact.append((profile.headers.points, profile.points, "the profile's points"))
        for header, value, key in exact:
            if abs((taken := self._set(session, header, value)) - value) > 0.01:
                raise self._refusal(f"took {taken:g} for {key} = {value:g}; choose a value it has")
        self._ready = True

    def _tune(self, session: Session, window: Window) -> tuple[Window, float]:
        if not self._ready:
            self._set_up(session)
        if self._tuning is None or self._tuning[0] != window:
            headers, queries = self.profile.headers, self.profile.queries
            center_hz = (window.start_hz + window.stop_hz) / 2
            # Near a band edge the old span limits the centre, so the centre is sent again.
            session.write(f"{headers.center} {center_hz:.15g}")
            session.write(f"{headers.span} {window.stop_hz - window.start_hz:.15g}")
            session.write(f"{headers.center} {center_hz:.15g}")
            rbw_hz = self._set(session, headers.rbw, window.rbw_hz)
            self._set(session, headers.vbw, window.rbw_hz)
            start_hz, stop_hz, sweep_s = (
                parse_number(session.query(query))
                for query in (queries.start, queries.stop, queries.sweep_time)
            )
            slack_hz = 0.002 * (window.stop_hz - window.start_hz)
            if max(abs(start_hz - window.start_hz), abs(stop_hz - window.stop_hz)) > slack_hz:
                raise self._refusal(
                    f"sweeps {format_hz(start_hz)} to {format_hz(stop_hz)} when asked for "
                    f"{format_hz(window.start_hz)} to {format_hz(window.stop_hz)}; "
                    "is that within its range?"
                )
            if not 0 <= sweep_s <= _LONGEST_SWEEP_S or rbw_hz <= 0:
                raise ReplyError(f"a sweep time of {sweep_s:g} s at a bandwidth of {rbw_hz:g} Hz")
            self._raise_errors(session)
            self._tuning = window, Window(start_hz, stop_hz, rbw_hz), sweep_s
        return self._tuning[1:]

    def _sweep(self, session: Session, window: Window) -> Trace:
        profile = self.profile
        taken, sweep_s = self._tune(session, window)
        done = session.query(profile.queries.sweep, extra_s=profile.sweep_time_factor * sweep_s)
        if parse_number(done) != 1:
            raise ReplyError(f"{profile.queries.sweep}: the reply is {done[:40]!r}, not 1")
        reply = session.query(profile.queries.trace)
        levels_dbm = parse_trace(reply, profile.trace_format)
        if profile.points not in (None, len(levels_dbm)):
            raise ReplyError(f"a trace of {len(levels_dbm)} points, not {profile.points}")
        # SCPI has no checksum, and a stopped trace must read the same twice.
        if session.query(profile.queries.trace) != reply:
            raise ReplyError(f"{profile.queries.trace}: two readings of one sweep differ")
        # The front panel may have been touched since the set-up.
        for query, value in (
            (profile.queries.start, taken.start_hz),
            (profile.queries.stop, taken.stop_hz),
        ):
            if parse_number(session.query(query)) != value:
                raise ReplyError(f"{query}: the setting changed during the measurement")
        self._raise_errors(session)
        return Trace(**taken._asdict(), levels_dbm=tuple(levels_dbm.tolist()))

    def _set(self, session: Session, header: str, value: float) -> float:
        session.write(f"{header} {value:.15g}")
        return parse_number(session.query(f"{header}?"))

    def _errors(self, session: Session) -> list[str]:
        errors: list[str] = []
        while (query := self.profile.queries.error) and len(errors) < _MOST_ERRORS:
            reply = session.query(query).strip()
            if parse_number(reply.partition(b",")[0]) == 0:
                break
            errors.append(repr(reply[:120].decode("latin-1")))
        return errors

    def _raise_errors(self, session: Session) -> None:
        if errors := self._errors(session):
            raise self._refusal(f"reports {', '.join(errors[:3])}")

    def _refusal(self, problem: str) -> DeviceError:
        return DeviceError(f"the analyzer {self.resource} {problem}")
