"""What all widgets share: a title, controls, a readout, lasting plots, and Save."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import ipywidgets

from fluxnb import markup
from fluxnb.errors import FluxnbError
from fluxnb.plots.setup import ensure_notebook
from fluxnb.settings.campaign import Campaign, save_changes
from fluxnb.settings.edit import Changes
from fluxnb.widgets.live import LivePlot

Control = Any  # ipywidgets has no type information


class Frame:
    """The base of every widget. A subclass lays itself out, and redraws in `_draw`."""

    def __init__(self, title: str, simulated: bool) -> None:
        ensure_notebook()
        self._title = ipywidgets.HTML(markup.tag("b", markup.labelled(title, simulated)))
        self._readout = ipywidgets.HTML().add_class("fluxnb-readout")
        self._status = ipywidgets.HTML().add_class("fluxnb-status")
        self._box = ipywidgets.VBox().add_class("fluxnb-widget")
        self._adjusting = False

    def _repr_mimebundle_(self, **options: object) -> object:
        return self._box._repr_mimebundle_(**options) | {"text/plain": f"<{type(self).__name__}>"}

    def _lay_out(
        self, controls: Sequence[Sequence[Control]], plots: Sequence[LivePlot], footer: Sequence[Control] = ()
    ) -> None:
        rows = [_row(row) for row in controls]
        self._box.children = [
            self._title,
            *rows,
            self._readout,
            _row([plot.box for plot in plots]),
            _row([*footer, self._status]),
        ]

    def _on(self, control: Control, handler: Callable[[], None]) -> None:
        """Call `handler` when the user changes or clicks a control."""

        def respond(_: object) -> None:
            if self._adjusting:
                return
            self._status.value = ""
            # JupyterLab hides a callback's exception, which would leave old numbers on show as if they were new.
            try:
                with self._quietly():
                    handler()
            except FluxnbError as error:
                self._status.value = warning(str(error))
            except Exception as error:
                self._readout.value = warning(f"The widget failed, and its plots are out of date: {error!r}")
                raise

        if isinstance(control, ipywidgets.Button):
            control.on_click(respond)
        else:
            control.observe(respond, "value")

    @contextmanager
    def _quietly(self) -> Iterator[None]:
        """Let code set controls without setting off their handlers."""
        before, self._adjusting = self._adjusting, True
        try:
            yield
        finally:
            self._adjusting = before

    def _say(self, *lines: object) -> None:
        self._readout.value = markup.join(
            *(markup.tag("div", line, style="line-height:1.5") for line in lines if line)
        )


class SavingFrame(Frame):
    """A widget whose choices go into `campaign.toml`."""

    def __init__(self, title: str, campaign: Campaign) -> None:
        super().__init__(title, campaign.settings.simulated)
        self._campaign = campaign
        self._save_button = ipywidgets.Button(
            description="Save", button_style="primary", tooltip="Write this into campaign.toml"
        )
        self._on(self._save_button, self.save)

    def save(self) -> None:
        """Write the choices on show into the campaign's file, keeping its comments, and into the campaign."""
        changes = self._changes()
        save_changes(self._campaign, changes)
        with self._quietly():
            self._saved()
        keys = dict.fromkeys(".".join(path[-2:]) for path, value in changes.items() if value is not None)
        self._status.value = markup.text(
            f"Saved {', '.join(keys)} in {self._campaign.path.name}." if keys else "There is nothing to save."
        )

    def _changes(self) -> Changes:
        raise NotImplementedError

    def _saved(self) -> None:
        """Redraw from the settings as they now are."""
        raise NotImplementedError


def warning(text: str) -> markup.Html:
    return markup.tag("span", "⚠ ", text, style="color:#b34700")


def strong(value: float, units: str = "", digits: int = 4) -> markup.Html:
    return markup.join(markup.tag("b", markup.number(value, digits)), f" {units}".rstrip())


def dropdown(label: str, options: Sequence[object], value: object = None, width: int = 280) -> Control:
    chosen = {} if value is None else {"value": value}
    return ipywidgets.Dropdown(
        description=label,
        options=list(options),
        style=_label_style(label),
        layout={"width": f"{width}px"},
        **chosen,
    )


def slider(
    label: str, value: float, low: float, high: float, step: float, width: int = 420, readout: str = ".2f"
) -> Control:
    limits = {"min": min(low, value), "max": max(high, value), "step": step}
    return ipywidgets.FloatSlider(
        value,
        description=label,
        readout_format=readout,
        style=_label_style(label),
        layout={"width": f"{width}px"},
        **limits,
    )


def range_slider(label: str, value: tuple[float, float], low: float, high: float, step: float) -> Control:
    limits = {"min": min(low, value[0]), "max": max(high, value[1]), "step": step}
    return ipywidgets.FloatRangeSlider(
        value=value,
        description=label,
        readout_format=".3g",
        style=_label_style(label),
        layout={"width": "420px"},
        **limits,
    )


def stepper(label: str, options: Sequence[object], value: object, width: int = 560) -> Control:
    """A slider over a list of values."""
    return ipywidgets.SelectionSlider(
        description=label,
        options=list(options),
        value=value,
        style=_label_style(label),
        layout={"width": f"{width}px"},
    )


def range_stepper(label: str, values: Sequence[float]) -> Control:
    options = [(f"{value:g}", value) for value in values]
    return ipywidgets.SelectionRangeSlider(
        description=label, options=options, style=_label_style(label), layout={"width": "400px"}
    )


def text_box(label: str, placeholder: str, value: str = "", width: int = 420) -> Control:
    layout = {"width": f"{width}px"}
    return ipywidgets.Text(
        value,
        description=label,
        placeholder=placeholder,
        continuous_update=False,
        style=_label_style(label),
        layout=layout,
    )


def button(label: str, tooltip: str) -> Control:
    return ipywidgets.Button(description=label, tooltip=tooltip, layout={"width": "auto"})


def set_range(control: Control, low: float, high: float, value: float) -> None:
    """Move a slider's ends, in an order that never leaves them crossed."""
    control.min = min(control.min, low)
    control.max = high
    control.min, control.value = low, value


def set_visible(control: Control, visible: bool) -> None:
    control.layout.display = None if visible else "none"


def _row(children: Sequence[Control]) -> Control:
    return ipywidgets.HBox(list(children), layout={"flex_flow": "row wrap"})


def _label_style(label: str) -> dict[str, str]:
    """One width, so that controls line up, unless that would cut the label."""
    return {"description_width": f"{max(124, 8 * len(label) - 12)}px"}
