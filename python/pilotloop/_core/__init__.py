"""Models, designs and the loop. Nothing here imports GNU Radio."""
