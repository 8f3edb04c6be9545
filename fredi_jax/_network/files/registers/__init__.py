"""Lists of sites and cameras. Each format's reader gives `Cells`; nothing after it knows more."""
