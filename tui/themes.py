"""The two themes. Their plot colours differ in lightness as well as hue."""

from textual.theme import Theme

DARK = Theme(
    name="gocdm-dark",
    primary="#4cc2ff",
    secondary="#b69cff",
    accent="#ffb454",
    success="#5fd9a0",
    warning="#ffc94d",
    error="#ff6b7a",
    foreground="#dde3ee",
    background="#0f131c",
    surface="#171d2a",
    panel="#222b3d",
    variables={"footer-key-foreground": "#4cc2ff", "footer-background": "#171d2a"},
)
LIGHT = Theme(
    name="gocdm-light",
    primary="#0b67c2",
    secondary="#7443c9",
    accent="#c25e00",
    success="#0c8455",
    warning="#b57200",
    error="#cc2440",
    foreground="#1b2230",
    background="#fbfcfe",
    surface="#eef1f7",
    panel="#dde3ee",
    dark=False,
    variables={"footer-key-foreground": "#0b67c2", "footer-background": "#eef1f7"},
)
