"""Do features differ between groups of people, or between their states?"""
