"""`stimloop view REC`: a recording in the browser, to look through and to label."""
